/**
 * Checks the engine's two parsers on mutated bytes, for a time and within a cap on memory. Prints
 * how the cases ended, and exits with 1 if one failed.
 *
 *     deno task fuzz [--seconds 60] [--megabytes 512] [--seed 0]
 */

import { parseArgs } from "node:util";
import { within } from "../../../src/util/timers.ts";
import { checkFrames, checkHead } from "./properties.ts";

const CASE_TIMEOUT = 10_000;
const MAX_FAILURES = 10;

const { values } = parseArgs({
  args: Deno.args,
  options: {
    seconds: { type: "string", default: "60" },
    megabytes: { type: "string", default: "512" },
    seed: { type: "string", default: "0" },
  },
});
const [seconds, megabytes, first] = [values.seconds, values.megabytes, values.seed].map((text) => {
  if (/^\d+$/.test(text)) return Number(text);
  throw new RangeError(`Cannot use "${text}" as an option's value: expected a whole number`);
});

const outcomes = new Map<string, number>();
const end = performance.now() + seconds * 1000;
let seed = first, failures = 0, peak = 0;
for (; performance.now() < end && failures < MAX_FAILURES && peak <= megabytes; seed++) {
  for (const [name, check] of Object.entries({ frames: checkFrames, head: checkHead })) {
    try {
      const checked = check(seed, true);
      if (!await within(CASE_TIMEOUT, checked)) throw new Error("It did not end");
      const outcome = `${name}: ${await checked}`;
      outcomes.set(outcome, (outcomes.get(outcome) ?? 0) + 1);
    } catch (error) {
      failures++;
      const { actual, expected } = error as { actual?: unknown; expected?: unknown };
      console.error(`FAILED: ${name}, --seed ${seed}:`, actual ? { actual, expected } : error);
    }
  }
  if (seed % 100 === 0) peak = Math.max(peak, Math.round(Deno.memoryUsage().rss / 1e6));
}

for (const [outcome, count] of [...outcomes].sort()) console.log(`${count}`.padStart(9), outcome);
console.log(`Seeds ${first} to ${seed - 1}, ${failures} failed, at most ${peak} MB resident`);
if (peak > megabytes) console.error(`FAILED: over ${megabytes} MB`);
Deno.exit(failures > 0 || peak > megabytes ? 1 : 0);
