/** Serves the page, and Hawser's client with its types stripped, so that nothing needs building. */

import { stripTypeScriptTypes } from "node:module";
import { HttpException, Router } from "@hawser/hawser";

export const files: Router = new Router();

for (
  const [path, name, type] of [
    ["/", "index.html", "text/html"],
    ["/page.css", "page.css", "text/css"],
    ["/page.js", "page.js", "text/javascript"],
  ]
) files.get(path, async () => respond(await read(new URL(name, import.meta.url)), type));

files.get("/hawser/:path*", async ({ pathParams: { path } }) => {
  if (!/^(client|contract|util)\/\w+\.ts$/.test(path)) throw new HttpException(404);
  const source = await read(new URL(`../${path}`, import.meta.resolve("@hawser/hawser/client")));
  return respond(stripTypeScriptTypes(source), "text/javascript");
});

async function read(file: URL): Promise<string> {
  try {
    return await Deno.readTextFile(file);
  } catch (error) {
    throw error instanceof Deno.errors.NotFound ? new HttpException(404) : error;
  }
}

function respond(body: string, type: string): Response {
  return new Response(body, {
    headers: {
      "content-type": `${type}; charset=utf-8`,
      "content-security-policy": "default-src 'self'; img-src data:",
    },
  });
}
