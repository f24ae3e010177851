import assert from "node:assert/strict";
import { type App, Hub } from "../../mod.ts";
import { asyncApi } from "../../src/apidocs/mod.ts";
import { needs } from "../support/needs.ts";
import { parse } from "./parse.ts";

const EXAMPLES = new URL("../../examples/", import.meta.url);

/** Every program under examples/, but for std/, which needs JSR. */
function examples(): string[] {
  return [...Deno.readDirSync(EXAMPLES)].flatMap(({ name, isDirectory }) => {
    if (isDirectory) return ["std", "common"].includes(name) ? [] : `${name}/main.ts`;
    return name.endsWith(".ts") && name !== "run.ts" ? name : [];
  }).sort();
}

async function appOf(name: string, hub: Hub): Promise<App> {
  // This one makes its app from a hub.
  if (name === "rooms/main.ts") return (await import("../../examples/rooms/app.ts")).chatApp(hub);
  const url = new URL(name, EXAMPLES);
  const source = await Deno.readTextFile(url);
  assert.ok(source.includes("import.meta.main"), "Importing an example must not start its server");
  return (await import(url.href)).app;
}

needs()("the AsyncAPI parser accepts the document of every example", async (t) => {
  const found = examples();
  assert.ok(found.includes("echo.ts") && found.includes("chat/main.ts"));
  await using hub = new Hub();
  for (const name of found) {
    await t.step(name, async () => {
      const app = await appOf(name, hub);
      const document = await parse(asyncApi(app, { title: name, version: "1.0.0" }));
      const titles = document.channels().all().map((each) => each.json<{ title: string }>().title);
      assert.deepEqual(titles, Object.keys(app.stats().routes));
    });
  }
});
