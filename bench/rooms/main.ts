/** `deno task bench:rooms [PART...] [--rounds N] [--duration MS]`, with parts as below. Linux only. */

import { parseArgs } from "node:util";
import { acrossNodes } from "./across_nodes.ts";
import { againstBareLoop, amongOthers, bySize } from "./fan_out.ts";
import { resumeStorm } from "./resume.ts";
import { idleRooms } from "./upkeep.ts";

const PARTS = {
  fanout: {
    title: "Fan-out against a bare `for` loop. The target is at most 1.05",
    run: againstBareLoop,
    rounds: 5,
    duration: 2500,
  },
  size: {
    title: "Fan-out by the size of the room. A linear cost reads as 1",
    run: bySize,
    rounds: 3,
    duration: 1000,
  },
  others: { title: "Fan-out among other rooms", run: amongOthers, rounds: 3, duration: 1000 },
  redis: {
    title: "Across two nodes on Redis, one message in flight for each publisher. CPU is a publish",
    run: acrossNodes,
    rounds: 3,
    duration: 1200,
  },
  resume: {
    title: "Resumes in one room with 20 messages of 1 kB. The target is at most 10 times that",
    run: resumeStorm,
    rounds: 1,
    duration: 2000,
  },
  upkeep: {
    title: "Idle rooms on Redis, without history. The targets for 10,000 are 60,000 and 20 ms",
    run: idleRooms,
    rounds: 1,
    duration: 10_000,
  },
};

const { values, positionals } = parseArgs({
  args: Deno.args,
  allowPositionals: true,
  options: { rounds: { type: "string" }, duration: { type: "string" } },
});

function option(name: keyof typeof values, fallback: number, least: number): number {
  const value = Number(values[name] ?? fallback);
  if (Number.isInteger(value) && value >= least) return value;
  throw new RangeError(`--${name} must be a whole number from ${least}, got ${values[name]}`);
}

const unknown = positionals.find((name) => !Object.hasOwn(PARTS, name));
if (unknown) {
  throw new TypeError(`There is no part "${unknown}": choose from ${Object.keys(PARTS)}`);
}

console.log(`Deno ${Deno.version.deno}, ${navigator.hardwareConcurrency} cores, loopback.`);
console.log("Unless a part says otherwise: text of 65 bytes, default limits, history on.");
console.log("Figures are medians of the rounds.");
for (const [name, part] of Object.entries(PARTS)) {
  if (positionals.length > 0 && !positionals.includes(name)) continue;
  const rounds = option("rounds", part.rounds, 1);
  const duration = option("duration", part.duration, 100);
  console.log(`\n${part.title} (${rounds} rounds of ${duration} ms).\n`);
  console.log(await part.run(rounds, duration));
}
