/** Every export is a promise. exports.json holds those that have been made, types included. */

import assert from "node:assert/strict";
import config from "../deno.json" with { type: "json" };
import promised from "./exports.json" with { type: "json" };
import { needs } from "./support/needs.ts";
import { output, ROOT } from "./support/program.ts";

interface Doc {
  nodes: Record<string, { symbols: { name: string }[] }>;
}

Deno.test("exports: the entry points are those promised", () => {
  assert.deepEqual(Object.keys(config.exports), Object.keys(promised));
});

for (const [name, names] of Object.entries(promised)) {
  needs()(`exports: "${name}" has the names that it promised, and no others`, async () => {
    const entry = ROOT + config.exports[name as keyof typeof promised];
    const doc: Doc = JSON.parse((await output(Deno.execPath(), ["doc", "--json", entry])).stdout);
    const actual = Object.values(doc.nodes)[0].symbols.map((symbol) => symbol.name);
    assert.deepEqual(actual.sort(), names);
  });
}
