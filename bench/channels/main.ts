/**
 * Channels beside Socket.IO and tRPC. Needs Linux, Node.js and npm.
 *
 *   deno task bench:channels [rounds] [--only calls,events,streams,maps] [--against CHECKOUT]
 *
 * With `--against`, calls and events are compared with another checkout of Hawser instead.
 *
 * Each library's own client drives its own server over loopback, each in a process of its own.
 * Rounds are interleaved, and a ratio is the median of the ratios within each round.
 */

import { createInterface } from "node:readline";
import { spawn } from "node:child_process";
import { fileURLToPath, pathToFileURL } from "node:url";
import { parseArgs } from "node:util";
import { cpuTime, denoRun, type ServerProcess, startServer } from "../lib/process.ts";
import { median, spread } from "../lib/stats.ts";
import { figure, percent, table } from "../lib/table.ts";

const { values: flags, positionals } = parseArgs({
  args: Deno.args,
  options: { only: { type: "string" }, against: { type: "string" } },
  allowPositionals: true,
});
const ROUNDS = Number(positionals[0] ?? 5);
if (!Number.isInteger(ROUNDS) || ROUNDS < 1) throw new RangeError("rounds must be 1 or more");

const url = (path: string) => new URL(path, import.meta.url);

function peer(title: string, name: string) {
  const node = (end: string) => ["node", fileURLToPath(url(`peers/${name}_${end}.mjs`))];
  return { title, server: node("server"), client: node("client"), mode: "" };
}

function hawser(title: string, engine: string, mode = "", root = url("../../")) {
  const run = (name: string) => {
    const [deno, , ...rest] = denoRun(new URL(`bench/channels/${name}.ts`, root));
    return [deno, "run", `--config=${fileURLToPath(new URL("deno.json", root))}`, ...rest];
  };
  return { title, server: [...run("server"), engine], client: run("client"), mode };
}

const BOTH = [hawser("Hawser", "default"), hawser("Hawser, /ws", "ws")];
const BASE = flags.against
  ? hawser("The other checkout", "default", "", pathToFileURL(`${flags.against}/`))
  : peer("Socket.IO on Node", "socket_io");

/** The first library of each is the one that the others are compared with. */
const WORKLOADS = [
  ...[1, 16].map((inFlight) => ({
    group: "calls",
    title: `Calls: 50 connections, ${inFlight} in flight on each`,
    libraries: [BASE, ...BOTH],
    load: { connections: 50, inFlight },
  })),
  {
    group: "events",
    title: "Events delivered: a room of 200, bursts of 16",
    libraries: [BASE, ...BOTH],
    load: { connections: 200, inFlight: 2, burst: 16 },
  },
  {
    group: "streams",
    title: "Stream items: 10 connections, streams of 1,000",
    libraries: [peer("tRPC on Node", "trpc"), ...BOTH],
    load: { connections: 10, inFlight: 1, items: 1000 },
  },
  ...[1, 16].map((burst) => ({
    group: "maps",
    title: `Changes delivered: 1,000 watchers, ${burst} at a time`,
    libraries: [hawser("A room's event", "default"), hawser("A map's change", "default", "map")],
    load: { connections: 1000, inFlight: 1, burst },
  })),
].filter(({ group }) => flags.only?.split(",").includes(group) ?? true);

/** Libraries take turns this short, so that a change in the machine's speed hits them all alike. */
const TURN = 300;
const TURNS_A_ROUND = 6;
const WARM_UP = 3000;

/** Calls or deliveries, and the milliseconds that they took: by the clock, and on each CPU. */
type Totals = Record<"count" | "time" | "server" | "client", number>;

function startClient(
  [program, ...args]: string[],
  server: ServerProcess,
  workload: object,
  mode: string,
) {
  const job = JSON.stringify({ ...workload, port: server.port });
  const child = spawn(program, [...args, job, mode], { stdio: ["pipe", "pipe", "inherit"] });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return {
    async turn(length: number, totals: Totals): Promise<void> {
      totals.server -= cpuTime(server.pid);
      totals.client -= cpuTime(child.pid!);
      child.stdin.write(`${length}\n`);
      const { done, value } = await lines.next();
      if (done) throw new Error(`${args.at(-1)} ended early`);
      const { count, time } = JSON.parse(value);
      totals.count += count;
      totals.time += time;
      totals.server += cpuTime(server.pid);
      totals.client += cpuTime(child.pid!);
    },
    [Symbol.dispose]: () => void child.kill(),
  };
}

const install = await new Deno.Command("npm", { args: ["install"], cwd: url("peers") })
  .output();
if (!install.success) throw new Error(new TextDecoder().decode(install.stderr));

for (const workload of WORKLOADS) {
  await using stack = new AsyncDisposableStack();
  const zero = (): Totals => ({ count: 0, time: 0, server: 0, client: 0 });
  const runs = [];
  for (const { title, server, client, mode } of workload.libraries) {
    const load = stack.use(
      startClient(client, stack.use(await startServer(server)), workload.load, mode),
    );
    await load.turn(WARM_UP, zero());
    runs.push({ title, load, rounds: Array.from({ length: ROUNDS }, zero) });
  }
  for (let turn = 0; turn < ROUNDS * TURNS_A_ROUND; turn++) {
    for (const { load, rounds } of runs) {
      await load.turn(TURN, rounds[Math.floor(turn / TURNS_A_ROUND)]);
    }
  }

  const baseline = runs[0].rounds;
  const rates = (rounds: Totals[], per: keyof Totals) => rounds.map((r) => 1000 * r.count / r[per]);
  const cell = (rounds: Totals[], per: keyof Totals) => {
    const [own, base] = [rates(rounds, per), rates(baseline, per)];
    return `${figure(median(own))} (${median(own.map((rate, i) => rate / base[i])).toFixed(2)}×)`;
  };
  const rows = runs.map(({ title, rounds }) => [
    title,
    cell(rounds, "time"),
    `±${percent(spread(rates(rounds, "time")))}`,
    cell(rounds, "server"),
    cell(rounds, "client"),
  ]);
  const header = ["Library", "A second", "Spread", "A server CPU second", "A client CPU second"];
  console.log(`\n### ${workload.title}\n\n${table(header, rows)}`);
}
