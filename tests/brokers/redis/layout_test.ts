/** What the first release stored opens whole. */

import assert from "node:assert/strict";
import { AlreadyPresentError, GapError, type Hub } from "../../../mod.ts";
import { joinWith } from "../../../src/rooms/room.ts";
import { eventually, recorder, redisTest, takeData, World } from "../../rooms/fixtures.ts";
import stored from "./layout_v1.json" with { type: "json" };

const ROOM = "caf\u00e9 {1}";
const history = { ttl: 100 * 365 * 86_400_000 };
const MESSAGES = ["text \u00e9\n\u{1F600}", Uint8Array.of(0, 10, 255), "tagged", ""];

/** Runs a command whose arguments are given in hexadecimal. */
const RUN_HEX = `
for i, hex in ipairs(ARGV) do
  ARGV[i] = string.gsub(hex, '..', function(byte) return string.char(tonumber(byte, 16)) end)
end
return redis.call(unpack(ARGV))`;

/** Loads the fixture as it is, but for its lease, which has ten minutes left. */
async function load(world: World): Promise<Hub> {
  for (const { key, type, items } of stored.keys) {
    const command = type === "zset"
      ? ["ZADD", key, `${Date.now() + 600_000}`, items[0]]
      : [type === "hash" ? "HSET" : "RPUSH", key, ...items];
    const hex = command.map((text) => Uint8Array.from(text, (c) => c.charCodeAt(0)).toHex());
    await world.redis.command("EVAL", RUN_HEX, 0, ...hex);
  }
  return world.hub({ history });
}

redisTest("the first release's history and positions open whole", async () => {
  await using world = await World.onRedis();
  const room = (await load(world)).room(ROOM);
  const expected = MESSAGES.map((data, i) => ({ data, position: stored.positions[i] }));
  assert.deepEqual(await room.history(), expected);
  assert.equal((await room.publish("new")).offset, 5);
  for (const [i, since] of stored.positions.entries()) {
    using messages = room.subscribe({ since });
    assert.deepEqual(await takeData(messages, 4 - i), [...MESSAGES.slice(i + 1), "new"]);
  }
  const sink = recorder();
  await joinWith(room, (await world.socket()).ws, sink, { since: stored.positions[1] });
  assert.deepEqual(sink.calls, ["start 2", "3 event:tagged", "4 ", "5 new"]);
  const since = { ...stored.positions[0], offset: 3 };
  await assert.rejects(room.subscribe({ since }).next(), GapError);
});

redisTest(
  "the first release's publish keys are remembered, unless their deadline is lost",
  async () => {
    await using world = await World.onRedis();
    const room = (await load(world)).room(ROOM);
    assert.deepEqual(await room.publish("again", { key: "first key" }), stored.positions[0]);
    const fresh = await room.publish("new", { key: "new" });
    assert.deepEqual(await room.publish("again", { key: "last\nkey" }), stored.positions[3]);
    await world.redis.command("DEL", stored.keys.find(({ key }) => key.endsWith("order"))!.key);
    assert.deepEqual(await room.publish("again", { key: "new" }), fresh);
    assert.equal((await room.publish("reused", { key: "first key" })).offset, 6);
  },
);

redisTest("the first release's seats are listed and held, until their lease ends", async () => {
  await using world = await World.onRedis();
  const room = (await load(world)).room(ROOM);
  assert.deepEqual(await room.members(), [
    { id: "ann", info: { name: "Ann" } },
    { id: "plain", info: undefined },
    { id: "two tabs", info: 2 },
  ]);
  const { ws } = await world.socket();
  await assert.rejects(room.join(ws, { id: "ann", exclusive: true }), AlreadyPresentError);
  await room.join(ws, { id: "two tabs", info: 3 });
  const { key, items: [node] } = stored.keys.find(({ type }) => type === "zset")!;
  await world.redis.command("ZADD", key, 1, node);
  await eventually(async () =>
    assert.deepEqual(await room.members(), [{ id: "two tabs", info: 3 }])
  );
});
