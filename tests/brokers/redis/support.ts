import assert from "node:assert/strict";
import type { Room } from "../../../mod.ts";
import { eventually, type World } from "../../rooms/fixtures.ts";

export const LOG_KEYS = ["meta", "history", "keys", "key-order"];
export const PRESENCE_KEYS = ["leases", "seats", "members"];

/** A key of the room "r". */
export function keyOf(part: string): string {
  return `hawser:v1:{room:r}:${part}`;
}

export async function ids(room: Room): Promise<string[]> {
  return (await room.members()).map(({ id }) => id);
}

/** A number from Redis's `INFO`. */
export async function stat(world: World, name: string): Promise<number> {
  const info = await world.redis.command<string>("INFO");
  return Number(new RegExp(`^${name}:(.*)`, "m").exec(info)![1]);
}

let snapshots = 0;

/** Copies the keys of the room "r" at one moment. The result puts some back as they were then. */
export async function snapshot(world: World): Promise<(...parts: string[]) => Promise<void>> {
  const suffix = `:copy-${snapshots++}`;
  const copy = (from: string, to: string, parts: string[]) =>
    world.redis.command<void>(
      "EVAL",
      `for i = 3, #ARGV do
        redis.call('DEL', ARGV[i] .. ARGV[2])
        redis.call('COPY', ARGV[i] .. ARGV[1], ARGV[i] .. ARGV[2])
        redis.call('PEXPIRE', ARGV[i] .. ARGV[2], 600000)
      end`,
      0,
      from,
      to,
      ...parts.map(keyOf),
    );
  await copy("", suffix, [...LOG_KEYS, ...PRESENCE_KEYS]);
  return (...parts) => copy(suffix, "", parts);
}

/** Resolves when so many milliseconds have passed by Redis's clock. */
export async function elapse(world: World, time: number): Promise<void> {
  await world.redis.command("SET", "mark", "", "PX", time);
  await eventually(async () => assert.equal(await world.redis.command("EXISTS", "mark"), 0));
}
