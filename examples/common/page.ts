/// <reference lib="deno.unstable" />

import { Router } from "@hawser/hawser";

/**
 * Serves `script` bundled as `/page.js`, and the `index.html` and `page.css` beside it. Bundling on
 * the first request spares the examples a build step, and needs `--unstable-bundle`.
 */
export function page(script: URL): Router {
  let bundled: Promise<string> | undefined;
  function bundleOnce(): Promise<string> {
    return bundled ??= bundle(script).catch((error) => {
      bundled = undefined;
      throw error;
    });
  }
  return new Router()
    .get("/", () => respond(read("index.html", script), "text/html"))
    .get("/base.css", () => respond(read("base.css", import.meta.url), "text/css"))
    .get("/page.css", () => respond(read("page.css", script), "text/css"))
    .get("/page.js", () => respond(bundleOnce(), "text/javascript"));
}

function read(name: string, base: string | URL): Promise<string> {
  return Deno.readTextFile(new URL(name, base));
}

async function bundle(script: URL): Promise<string> {
  if (!Deno.bundle) throw new Error("Cannot bundle the page: run Deno with --unstable-bundle");
  const result = await Deno.bundle({ entrypoints: [script.href], platform: "browser" });
  if (result.success) return result.outputFiles![0].text();
  throw new Error(`Cannot bundle the page: ${result.errors.map(({ text }) => text).join("; ")}`);
}

async function respond(body: Promise<string>, type: string): Promise<Response> {
  return new Response(await body, {
    headers: {
      "content-type": `${type}; charset=utf-8`,
      "content-security-policy": "default-src 'self'; img-src data:",
    },
  });
}
