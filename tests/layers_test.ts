/** The architecture, checked on Deno's own module graph of everything under src/. */

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import config from "../deno.json" with { type: "json" };
import { needs } from "./support/needs.ts";
import { output, ROOT } from "./support/program.ts";

/** What a hub offers. These alone may import across their row. */
const HUB = ["rooms", "jobs", "maps"];

/** From the top down. A folder may import from itself and from the rows below its own. */
const LAYERS = [
  ["testing", "apidocs", "otel"],
  ["channels", "client"],
  HUB,
  ["brokers"],
  ["app"],
  ["dependencies"],
  ["connection"],
  ["engines"],
  ["gateway"],
  ["contract"],
  ["util"],
];

/** The packages that each entry point may load. */
const PACKAGES: Record<string, string[]> = {
  "./otel": ["@opentelemetry/api"],
  "./redis": ["@redis/client"],
};

interface Import {
  /** A path from the root, or else a specifier such as `npm:ws@8`. */
  to: string;
  typeOnly: boolean;
}

interface Info {
  modules: {
    specifier: string;
    error?: string;
    dependencies?: { code?: { specifier: string }; type?: { specifier: string } }[];
  }[];
}

const test = needs();
const base = new URL("../", import.meta.url).href;
const folderOf = (path: string) => path.match(/^src\/(\w+)\//)?.[1] ?? "";
const rowOf = (path: string) => LAYERS.findIndex((row) => row.includes(folderOf(path)));

function sources(): string[] {
  return readdirSync(`${ROOT}src`, { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".ts")).map((name) => `src/${name.replaceAll("\\", "/")}`);
}

let graph: Map<string, Import[]> | undefined;

async function load(): Promise<Map<string, Import[]>> {
  if (graph) return graph;
  const imports = ["mod.ts", ...sources()].map((path) => `import "${base}${path}";`).join("");
  const root = `data:text/javascript,${encodeURIComponent(imports)}`;
  const info: Info = JSON.parse((await output(Deno.execPath(), ["info", "--json", root])).stdout);
  assert.deepEqual(info.modules.filter(({ error }) => error), []);
  const local = info.modules.filter(({ specifier }) => specifier.startsWith(base));
  return graph = new Map(local.map(({ specifier, dependencies = [] }) => [
    specifier.replace(base, ""),
    dependencies.map(({ code, type }) => ({
      to: (code ?? type)!.specifier.replace(base, ""),
      typeOnly: !code,
    })),
  ]));
}

/** All that an entry point reaches. */
async function reach(entry: string, { types }: { types: boolean }): Promise<string[]> {
  const graph = await load();
  const seen = new Set([entry.slice("./".length)]);
  for (const path of seen) {
    for (const { to, typeOnly } of graph.get(path) ?? []) if (types || !typeOnly) seen.add(to);
  }
  assert.ok(seen.size > 1, `${entry} is not in the graph`);
  return [...seen];
}

test("layers: every source file is in one", () => {
  assert.deepEqual(sources().filter((path) => rowOf(path) < 0), []);
});

test("layers: imports point down, those of types too", async () => {
  const graph = await load();
  const wrong = sources().flatMap((from) =>
    graph.get(from)!.filter(({ to }) => {
      if (/^(npm|node):/.test(to) || folderOf(to) === folderOf(from)) return false;
      return rowOf(to) <= rowOf(from) && ![from, to].every((path) => HUB.includes(folderOf(path)));
    }).map(({ to }) => `${from} imports ${to}`)
  );
  assert.deepEqual(wrong, []);
});

test("layers: no files import each other in a circle, for values or for types", async () => {
  const graph = await load();
  const cleared = new Set<string>();
  const circles: string[] = [];
  function visit(path: string, trail: string[]): void {
    if (trail.includes(path)) circles.push([...trail.slice(trail.indexOf(path)), path].join(" > "));
    else if (!cleared.has(path)) {
      for (const { to } of graph.get(path) ?? []) visit(to, [...trail, path]);
      cleared.add(path);
    }
  }
  for (const path of sources()) visit(path, []);
  assert.deepEqual(circles, []);
});

test("layers: contract/ and util/ import nothing of Node, so browsers can run them", async () => {
  const graph = await load();
  const shared = sources().filter((path) => ["contract", "util"].includes(folderOf(path)));
  assert.deepEqual(
    shared.filter((path) => graph.get(path)!.some(({ to }) => to.includes(":"))),
    [],
  );
});

test("layers: only the default engine calls Deno.upgradeWebSocket", () => {
  const callers = sources().filter((path) =>
    Deno.readTextFileSync(ROOT + path).split("\n")
      .some((line) => line.includes("upgradeWebSocket") && !/^\s*(\/\/|\/?\*)/.test(line))
  );
  assert.deepEqual(callers, ["src/engines/deno/handshake.ts"]);
});

test("layers: each entry point loads its own packages and no others", async () => {
  for (const [name, entry] of Object.entries(config.exports)) {
    const outside = (await reach(entry, { types: true })).filter((to) => /^(?!node:)\w+:/.test(to));
    const packages = new Set(outside.map((to) => to.match(/^npm:\/?(@?[^@]+)/)?.[1] ?? to));
    assert.deepEqual({ [name]: [...packages] }, { [name]: PACKAGES[name] ?? [] });
  }
});

test("layers: the client loads nothing of the server or of Node, so browsers can run it", async () => {
  const loaded = await reach(config.exports["./client"], { types: false });
  const portable = ["client", "contract", "util"];
  assert.deepEqual(loaded.filter((path) => !portable.includes(folderOf(path))), []);
});
