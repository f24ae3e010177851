/** `deno task bench`: runs each server in its own process, in turns, and prints Markdown tables. */

import { parseArgs } from "node:util";
import { memoryTable, preamble, rateTable, type Rounds } from "./report.ts";
import { memoryRound, rateRound, type Round } from "./rounds.ts";
import { contenders } from "./servers.ts";
import { workloads } from "./workloads.ts";

const SERVERS = Object.keys(contenders);
const WORKLOADS = [...Object.keys(workloads), "memory"];
const USAGE = `Usage: deno task bench [options]

  --servers a,b    ${SERVERS.join(", ")}
  --workloads a,b  ${WORKLOADS.join(", ")}
  --rounds n       fresh processes of each server for each workload (3)
  --duration ms    the measured time of each server in a round, after a warm-up (800)

The default is every server on every workload. It needs Linux, OpenSSL 3,
and \`ulimit -n\` above 10,100.`;

function names(option: string, value: string | undefined, known: string[]): string[] {
  const chosen = value?.split(",") ?? known;
  const unknown = chosen.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new RangeError(`--${option} has no "${unknown}"`);
  return [...new Set(chosen)];
}

function count(option: string, value: string): number {
  if (!/^[1-9]\d*$/.test(value)) {
    throw new RangeError(`--${option} must be a count: got "${value}"`);
  }
  return Number(value);
}

function readOptions() {
  try {
    const { values } = parseArgs({
      args: Deno.args,
      options: {
        servers: { type: "string" },
        workloads: { type: "string" },
        rounds: { type: "string", default: "3" },
        duration: { type: "string", default: "800" },
        help: { type: "boolean", short: "h" },
      },
    });
    if (values.help) {
      console.log(USAGE);
      Deno.exit(0);
    }
    return {
      servers: names("servers", values.servers, SERVERS),
      workloads: names("workloads", values.workloads, WORKLOADS),
      rounds: count("rounds", values.rounds),
      duration: count("duration", values.duration),
    };
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${USAGE}`);
    Deno.exit(2);
  }
}

const options = readOptions();

const servers = new Set(options.servers);

/** Says that a server is missing from a table, and makes the run fail when it ends. */
function leaveOut(name: string, error: unknown): void {
  console.log(`\n**${contenders[name].title} is left out:** ${(error as Error).message}`);
  Deno.exitCode = 1;
}

/** Runs every round. A server that fails in one is left out of them all. */
async function repeat<T>(round: Round<T>): Promise<Rounds<T>> {
  const rounds: Rounds<T> = new Map([...servers].map((name) => [name, []]));
  for (let i = 0; i < options.rounds; i++) {
    const commands = new Map([...rounds.keys()].map((name) => [name, contenders[name].command]));
    const samples = await round(commands, (name, error) => {
      rounds.delete(name);
      leaveOut(name, error);
    });
    for (const [name, sample] of samples) rounds.get(name)?.push(sample);
  }
  return rounds;
}

console.log(preamble(options.rounds, options.duration));

for (const name of servers) {
  try {
    await contenders[name].prepare?.();
  } catch (error) {
    servers.delete(name);
    leaveOut(name, error);
  }
}

for (const name of options.workloads) {
  const text = name === "memory"
    ? memoryTable(await repeat(memoryRound))
    : rateTable(workloads[name], await repeat(rateRound(workloads[name], options.duration)));
  console.log(`\n${text}`);
}
