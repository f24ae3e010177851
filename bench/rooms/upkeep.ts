/** What idle rooms cost, and how long they keep a publish waiting. */

import { cpuTime } from "../lib/process.ts";
import { Histogram, median } from "../lib/stats.ts";
import { figure, table } from "../lib/table.ts";
import { sleep, startNode } from "./node.ts";

const CASES = [
  { rooms: 1000, presence: true },
  { rooms: 10_000, presence: true },
  { rooms: 10_000, presence: false },
];

declare function gc(): void;

const JOIN_BATCH = 500;
const PUBLISH_INTERVAL = 5;

/** First a quiet spell for the costs, then one of steady publishing for the waits. */
async function measure({ rooms, presence }: (typeof CASES)[number], duration: number) {
  await using node = await startNode();
  for (let joined = 0; joined < rooms;) {
    const joins = [];
    while (joins.length < JOIN_BATCH) {
      const { ws } = await node.socket();
      joins.push(node.hub.room(`room-${joined++}`).join(ws, presence ? {} : { presence }));
    }
    await Promise.all(joins);
  }
  const room = node.hub.room("busy");
  for (let i = 0; i < 200; i++) await room.publish("warm-up");
  // The garbage of 10,000 connects and joins is no part of upkeep. Its collection takes over 100 ms.
  gc();
  await sleep(duration / 5);

  const read = async () => [
    await node.stat("total_commands_processed"),
    cpuTime(node.redis.pid),
    cpuTime(Deno.pid),
  ];
  const before = await read();
  await sleep(duration);
  const costs = (await read()).map((value, i) => (value - before[i]) * 10_000 / duration);

  const waits = new Histogram();
  for (const end = performance.now() + duration; performance.now() < end;) {
    // From when it was due, so that a stall of this process counts as well.
    const due = performance.now() + PUBLISH_INTERVAL;
    await sleep(PUBLISH_INTERVAL);
    await room.publish("x");
    waits.record(performance.now() - due);
  }
  return [...costs, waits.quantile(0.99), waits.quantile(1)];
}

/** Each measurement has a process of its own, and so a clean heap. */
async function measureApart(index: number, duration: number): Promise<number[]> {
  const args = ["run", "-A", "--v8-flags=--expose-gc", import.meta.url, `${index}`, `${duration}`];
  const command = new Deno.Command(Deno.execPath(), { args, stderr: "inherit" });
  const { success, stdout } = await command.output();
  if (!success) throw new Error("A measurement failed");
  return JSON.parse(new TextDecoder().decode(stdout));
}

export async function idleRooms(rounds: number, duration: number): Promise<string> {
  const rows: string[][] = [];
  for (const [index, each] of CASES.entries()) {
    const results: number[][] = [];
    while (results.length < rounds) results.push(await measureApart(index, duration));
    const medians = results[0].map((_, column) => median(results.map((round) => round[column])));
    const name = each.rooms.toLocaleString("en-US") + (each.presence ? "" : ", `presence: false`");
    rows.push([name, ...medians.map(figure)]);
  }
  const costs = ["Commands in 10 s", "Redis's CPU, ms", "Node's CPU, ms"];
  return table(["Rooms of one member", ...costs, "Publish p99, ms", "Slowest, ms"], rows);
}

if (import.meta.main) {
  const [index, duration] = Deno.args.map(Number);
  console.log(JSON.stringify(await measure(CASES[index], duration)));
}
