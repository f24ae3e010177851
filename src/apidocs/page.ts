/** The console as one response. Its sources are in `console/`. */

import { createHash } from "node:crypto";
import type { Info } from "./async_api.ts";
import type { Catalog, RouteEntry } from "./catalog.ts";
import type { JsonSchema } from "./json_schema.ts";
import { BODY, SCRIPT, STYLE } from "./page_parts.ts";

/** What the page's script is given. It is in the page, so a guard has only one request to admit. */
export interface PageData {
  readonly info: Info;
  readonly rootPath: string;
  readonly routes: readonly RouteEntry[];
  readonly schemas: Readonly<Record<string, JsonSchema>>;
}

const POLICY = [
  "default-src 'none'",
  `script-src ${hashOf(SCRIPT)}`,
  `style-src ${hashOf(STYLE)}`,
  "connect-src 'self'",
  "img-src data:",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join("; ");

export function consolePage(catalog: Catalog, info: Info, headers: object): Response {
  const { rootPath, routes, schemas } = catalog;
  const data: PageData = { info, rootPath, routes, schemas: schemas.components };
  // Only a "<" can end a script element, and in JSON it can stand only in a string.
  const json = JSON.stringify(data).replaceAll("<", "\\u003c");
  const html = `<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Console</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
${BODY}
<script type="application/json" id="data">${json}</script>
<script type="module">${SCRIPT}</script>
</html>
`;
  return new Response(html, {
    headers: {
      ...headers,
      "content-type": "text/html; charset=utf-8",
      "content-security-policy": POLICY,
      "referrer-policy": "no-referrer",
    },
  });
}

function hashOf(source: string): string {
  return `'sha256-${createHash("sha256").update(source).digest("base64")}'`;
}
