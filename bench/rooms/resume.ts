/** What a storm of resumes in one room reads from Redis. */

import type { Position } from "../../mod.ts";
import { median } from "../lib/stats.ts";
import { figure, table } from "../lib/table.ts";
import { sleep, startNode } from "./node.ts";

const RESUMES = 10_000;
const MESSAGES = 20;
const MESSAGE_BYTES = 1000;
const HISTORY_BYTES = MESSAGES * MESSAGE_BYTES;

const CASES = [
  { name: "Subscribers, at once", members: false, waves: 1 },
  { name: "Members, at once", members: true, waves: 1 },
  { name: "Members, in 100 waves", members: true, waves: 100 },
];

type Case = (typeof CASES)[number];

/** The bytes that Redis sent, and the time until each reader had all that it missed. */
async function storm({ members, waves }: Case, resumes: boolean, duration: number) {
  await using node = await startNode({ history: {} });
  const room = node.hub.room("r");
  const text = (offset: number) => `${offset}`.padEnd(MESSAGE_BYTES);
  const positions: Position[] = [await room.publish("")];
  while (positions.length <= MESSAGES) positions.push(await room.publish(text(positions.length)));
  const sockets = [];
  while (members && sockets.length < RESUMES) sockets.push(await node.socket());

  const resume = async (i: number, socket?: Awaited<ReturnType<typeof node.socket>>) => {
    // Half have missed everything, and the others any part of it.
    const seen = !resumes ? MESSAGES : i % 2 ? 0 : i / 2 % MESSAGES;
    const options = resumes ? { since: positions[seen] } : {};
    const stream = socket ? undefined : room.subscribe(options);
    await (stream?.ready ?? room.join(socket!.ws, options));
    for (let offset = seen + 1; offset <= MESSAGES; offset++) {
      const data = await (stream?.next().then(({ value }) => value.data) ??
        socket!.client.receiveText());
      if (data !== text(offset)) throw new Error("A message is out of place");
    }
  };

  const before = await node.stat("total_net_output_bytes");
  // Redis counts its answer to that question too.
  const asking = await node.stat("total_net_output_bytes") - before;
  const start = performance.now();
  const all: Promise<void>[] = [];
  for (let i = 0; i < RESUMES; i++) {
    if (i > 0 && i % (RESUMES / waves) === 0) await sleep(duration / waves);
    all.push(resume(i, sockets[i]));
  }
  await Promise.all(all);
  const time = performance.now() - start;
  const bytes = await node.stat("total_net_output_bytes") - before - 2 * asking;
  return { bytes, time, peak: await node.stat("used_memory_peak") };
}

export async function resumeStorm(rounds: number, duration: number): Promise<string> {
  const rows: string[][] = [];
  for (const each of CASES) {
    const results: number[][] = [];
    while (results.length < rounds) {
      const plain = await storm(each, false, duration);
      const { bytes, time, peak } = await storm(each, true, duration);
      const added = (bytes - plain.bytes) / HISTORY_BYTES;
      results.push([bytes / 1000, plain.bytes / 1000, added, peak / 1e6, time]);
    }
    const medians = results[0].map((_, column) => median(results.map((round) => round[column])));
    rows.push([each.name, ...medians.map(figure)]);
  }
  const sent = ["Redis sent, kB", "Without `since`, kB", "Difference ÷ history"];
  return table(["10,000 resumes", ...sent, "Redis's peak, MB", "Time, ms"], rows);
}
