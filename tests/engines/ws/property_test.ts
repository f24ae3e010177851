import assert from "node:assert/strict";
import { needs } from "../../support/needs.ts";
import { checkFrames, checkHead } from "./properties.ts";

/** Checks 600 seeds, a third of them mutated, and that each of `expected` came up often. */
async function check(property: typeof checkHead, expected: string[]): Promise<void> {
  const outcomes: string[] = [];
  for (let seed = 0; seed < 600; seed++) outcomes.push(await property(seed, seed % 3 === 0));
  for (const outcome of expected) {
    assert(outcomes.filter((each) => each === outcome).length >= 20, `"${outcome}" was rare`);
  }
}

needs()("any frames, split anywhere, give what ws gives", () => {
  const failures = [1002, 1007, 1009].map((code) => `the same, failing with ${code}`);
  return check(checkFrames, ["the same", ...failures]);
});

needs()("any request head is read as node:http reads it, or is passed on to it", () => {
  return check(checkHead, ["read the same", "passed on"]);
});
