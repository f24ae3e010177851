import { type App, dispatcherOf } from "../app/app.ts";
import { Router } from "../app/router.ts";
import type { Dependency } from "../dependencies/dependency.ts";
import { onlyKnown } from "../util/options.ts";
import { type AsyncApiOptions, toDocument, toInfo } from "./async_api.ts";
import { type Catalog, catalogOf } from "./catalog.ts";
import { consolePage } from "./page.ts";

/** Options of {@linkcode apiDocs}. The document's server is the host that it was asked from. */
export interface ApiDocsOptions extends Omit<AsyncApiOptions, "server"> {
  /** Dependencies that decide who may see both routes. They run after those of the app. */
  guards?: readonly Dependency[];
  /** Goes before both paths: `"/internal"` puts the console at `/internal/docs`. */
  prefix?: string;
}

/** What passed a guard must not be kept for those who would not. */
const HEADERS = { "cache-control": "no-store", "x-content-type-options": "nosniff" };

/**
 * Serves the AsyncAPI document of `app` at `/asyncapi.json`, and a console at `/docs`. Routes that
 * are added later show too.
 *
 * @example
 * ```ts
 * import { apiKey, App } from "@hawser/hawser";
 * import { apiDocs } from "@hawser/hawser/apidocs";
 *
 * const app = new App();
 * const staff = apiKey(crypto.randomUUID(), { in: "query", name: "key" });
 * apiDocs(app, { title: "Rooms", version: "1.0.0", guards: [staff] }); // /docs?key=...
 * ```
 */
export function apiDocs(app: App, options: ApiDocsOptions = {}): void {
  onlyKnown(options, ["title", "version", "description", "guards", "prefix"]);
  const { routes } = dispatcherOf(app);
  const info = toInfo(options);
  const router = new Router({ prefix: options.prefix, guards: options.guards });

  // Routes are only ever added, so their number tells whether the catalog is still true.
  let kept: { size: number; catalog: Catalog } | undefined;
  function current(): Catalog {
    if (kept?.size !== routes.length) kept = { size: routes.length, catalog: catalogOf(app) };
    return kept.catalog;
  }

  router.get("/asyncapi.json", ({ baseUrl }) => {
    return Response.json(toDocument(current(), { info, server: baseUrl }), { headers: HEADERS });
  });
  router.get("/docs", () => consolePage(current(), info, HEADERS));
  app.include(router);
}
