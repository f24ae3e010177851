/** What a delivery costs in one process, beside a bare loop over Deno's sockets. */

import { Clients } from "../lib/clients.ts";
import { Counters, fanOut } from "../lib/load.ts";
import { denoRun, startServer } from "../lib/process.ts";
import { median } from "../lib/stats.ts";
import { figure, table } from "../lib/table.ts";

const BARE = denoRun(new URL("../peers/deno.ts", import.meta.url));
const HAWSER = denoRun(new URL("./server.ts", import.meta.url));
const TURN = 100;
const WARM_UP_TURNS = 10;

interface Case {
  name: string;
  command: string[];
  members: number;
  /** In deliveries, not time, so that a busy machine does not leave compiling to be measured. */
  warmUp?: number;
}

/** The CPU time of a delivery in each case, on fresh servers that take short turns. */
async function round(cases: Case[], duration: number): Promise<number[]> {
  await using stack = new AsyncDisposableStack();
  // All start first: clients that are open answer pings only during their own turns.
  const servers = [];
  for (const { command } of cases) servers.push(stack.use(await startServer(command)));
  const loads = [];
  for (const [i, { members, warmUp = 100_000 }] of cases.entries()) {
    const { pid, port } = servers[i];
    const clients = stack.use(new Clients(port));
    const room = clients.open("/room", members);
    // A server joins a member just after the 101, so the last ones need a moment.
    clients.runFor(300);
    const message = (index: number) => `message ${index} `.padEnd(65, "x");
    const load = fanOut(clients, room, { message, inFlight: 1 });
    loads.push({ load, pid, warmUp });
  }
  for (let step = 1; step <= WARM_UP_TURNS; step++) {
    for (const { load, warmUp } of loads) {
      while (load.latency.count < warmUp * step / WARM_UP_TURNS) load.runUntil(0);
    }
  }
  const meters = loads.map(({ load, pid }) => new Counters(load, pid));
  for (let goal = TURN; goal <= duration; goal += TURN) {
    for (const meter of meters) if (meter.elapsed < goal) meter.turn(TURN);
  }
  return meters.map((meter) => meter.sample().serverCpu);
}

/** Compares each case with the first, round by round. */
async function compare(cases: Case[], rounds: number, duration: number): Promise<string> {
  const results: number[][] = [];
  for (let i = 0; i < rounds; i++) {
    // Every other round runs backwards, so that no case always goes first.
    const turn = <T>(items: T[]) => i % 2 ? items.toReversed() : items;
    results.push(turn(await round(turn(cases), duration)));
  }
  return table(
    ["Server", "Members", "CPU a delivery, µs", "Against the first row", "Range of rounds"],
    cases.map(({ name, members }, i) => {
      const ratios = results.map((costs) => costs[i] / costs[0]);
      return [
        name,
        members.toLocaleString("en-US"),
        figure(median(results.map((costs) => costs[i])) * 1000),
        median(ratios).toFixed(3),
        `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`,
      ];
    }),
  );
}

export function againstBareLoop(rounds: number, duration: number): Promise<string> {
  const cases = [
    { name: "Bare loop", command: BARE, members: 1000, warmUp: 400_000 },
    { name: "Hawser", command: HAWSER, members: 1000, warmUp: 400_000 },
  ];
  return compare(cases, rounds, duration);
}

export function amongOthers(rounds: number, duration: number): Promise<string> {
  const crowded = [...HAWSER, "--others", "50000"];
  const cases = [
    { name: "Hawser", command: HAWSER, members: 1000 },
    { name: "Hawser, among 50,000 other rooms", command: crowded, members: 1000 },
  ];
  return compare(cases, rounds, duration);
}

/** The bare loop shows how much of any growth is the runtime's and the kernel's. */
export async function bySize(rounds: number, duration: number): Promise<string> {
  const tables = [];
  for (const [name, command] of [["Hawser", HAWSER], ["Bare loop", BARE]] as const) {
    const cases = [1000, 100, 10_000].map((members) => ({ name, command, members }));
    tables.push(await compare(cases, rounds, duration));
  }
  return tables.join("\n\n");
}
