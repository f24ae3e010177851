import assert from "node:assert/strict";
import { Coalescer } from "../../src/util/coalescer.ts";

Deno.test("callers share a fetch, but never one that began before them", async () => {
  let fetches = 0;
  const coalescer = new Coalescer((name) =>
    ++fetches === 1 ? Promise.reject(`${name} failed`) : Promise.resolve(`${name} ${fetches}`)
  );
  const calls = ["a", "a", "b", "a"].map((name) => coalescer.get(name).catch(String));
  assert.deepEqual(await Promise.all(calls), ["a failed", "a 3", "b 2", "a 3"]);
  assert.equal(await coalescer.get("a"), "a 4");
});
