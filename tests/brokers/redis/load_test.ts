/** Load that Hawser must not multiply. These count commands and bytes; speed is for bench/rooms. */

import assert from "node:assert/strict";
import { AlreadyPresentError, GapError, type Position } from "../../../mod.ts";
import { joinWith } from "../../../src/rooms/room.ts";
import { eventually, recorder, redisTest, takeData, World } from "../../rooms/fixtures.ts";
import { Proxy } from "../../support/proxy.ts";
import { ids, keyOf, stat } from "./support.ts";

const SENT = "total_net_output_bytes";

function text(n: number, length: number): string {
  return `${n}`.padEnd(length);
}

function range(from: number, to: number): number[] {
  return Array.from({ length: to - from }, (_, i) => from + i);
}

/** How often each command has run, in scripts too. */
async function calls(world: World): Promise<Record<string, number>> {
  const info = await world.redis.command<string>("INFO", "commandstats");
  const found = info.matchAll(/^cmdstat_(\S+):calls=(\d+)/gm);
  return Object.fromEntries(found.map(([, name, count]) => [name, Number(count)]));
}

redisTest("resumes from any position share one reading of history", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub({ history: {} })).room("r");
  const positions = await Promise.all(range(0, 50).map((n) => room.publish(text(n, 10_000))));
  const before = await stat(world, SENT);
  const resume = async (i: number) => {
    const seen = 49 - i % 50;
    using messages = room.subscribe(i % 3 ? { since: positions[seen] } : { recent: 49 - seen });
    await messages.ready;
    const expected = range(seen + 1, 50).map((n) => text(n, 10_000));
    assert.deepEqual(await takeData(messages, expected.length), expected);
  };
  await Promise.all(range(0, 300).map(resume));
  for (const i of range(40, 50)) await resume(i);
  assert.ok(await stat(world, SENT) - before < 1.5 * 50 * 10_000);
});

redisTest("what was read for one resume is not given to the next once it is trimmed", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub({ history: { size: 2 } })).room("r");
  const since = await room.publish("1");
  for (const data of ["2", "3"]) await room.publish(data);
  using first = room.subscribe({ since });
  assert.deepEqual(await takeData(first, 2), ["2", "3"]);
  await room.publish("4");
  await assert.rejects(room.subscribe({ since }).next(), GapError);
  assert.deepEqual((await room.history()).map(({ data }) => data), ["3", "4"]);
});

redisTest("resumes in many rooms at once do not fill Redis with replies", async () => {
  await using world = await World.onRedis();
  const hub = await world.hub({ history: {} });
  const rooms = range(0, 60).map((n) => hub.room(`${n}`));
  const positions: Position[] = [];
  for (const room of rooms) {
    positions.push(await room.publish(""));
    await Promise.all(range(0, 4).map((n) => room.publish(text(n, 50_000))));
  }
  // There are 12 MB to read.
  const limit = await stat(world, "used_memory") + 4_000_000;
  await Promise.all(rooms.map(async (room, i) => {
    using messages = room.subscribe({ since: positions[i] });
    assert.deepEqual(await takeData(messages, 4), range(0, 4).map((n) => text(n, 50_000)));
  }));
  assert.ok(await stat(world, "used_memory_peak") < limit);
});

redisTest("calls of members() that come together share a list", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub()).room("r");
  await room.join((await world.socket()).ws, { id: "a", info: text(0, 50_000) });
  const before = await stat(world, SENT);
  for (const list of await Promise.all(range(0, 200).map(() => ids(room)))) {
    assert.deepEqual(list, ["a"]);
  }
  assert.ok(await stat(world, SENT) - before < 3 * 50_000);
});

redisTest("refused joins, and leaves after an eviction, do not each read the room", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub({}, { lease: 3_000_000 })).room("r");
  const members = [];
  for (const n of range(0, 40)) {
    members.push(await room.join((await world.socket()).ws, { id: `${n}` }));
  }
  const { ws } = await world.socket();
  for (const _ of members) {
    await assert.rejects(room.join(ws, { id: "0", exclusive: true }), AlreadyPresentError);
  }
  await world.redis.command("DEL", keyOf("seats"));
  await Promise.all(members.slice(1).map(({ leave }) => leave()));
  assert.ok((await calls(world)).hgetall < 20);
  await eventually(async () => assert.deepEqual(await ids(room), ["0"]));
});

redisTest("a long mend on a slow link ends, and other rooms publish meanwhile", async () => {
  await using world = await World.onRedis();
  await using proxy = await Proxy.start(world.redis.port);
  const url = `redis://127.0.0.1:${proxy.port}`;
  const near = (await world.hub({ history: {} })).room("r");
  const far = await world.hub({ history: {} }, { url });
  const sink = recorder();
  await joinWith(far.room("r"), (await world.socket()).ws, sink);
  proxy.down();
  await Promise.all(range(1, 61).map((n) => near.publish(text(n, 50_000))));
  const before = await stat(world, SENT);
  proxy.rate = 2_500_000;
  proxy.restore();
  const progress = async () => (await stat(world, SENT) - before) / 3_000_000;
  await eventually(async () => assert.ok(await progress() > 0.1));
  await far.room("other").publish("x");
  assert.equal(sink.calls.length, 1, "The publish waited for the whole mend");
  // What has been read is not asked for again.
  await eventually(async () => assert.ok(await progress() > 0.6));
  proxy.cut();
  const expected = ["start 0", ...range(1, 61).map((n) => `${n} ${text(n, 50_000)}`)];
  await eventually(() => assert.equal(sink.calls.length, expected.length));
  assert.deepEqual(sink.calls, expected);
  assert.ok(await progress() < 1.4);
});

redisTest("an idle room costs under six commands a renewal, or one without presence", async () => {
  for (const [presence, most] of [[true, 6], [false, 1]] as const) {
    await using world = await World.onRedis();
    const hub = await world.hub({}, { lease: 450 });
    const { ws } = await world.socket();
    await Promise.all(range(0, 40).map((n) => hub.room(`${n}`).join(ws, { presence })));
    await world.redis.command("CONFIG", "RESETSTAT");
    const start = performance.now();
    // One script a renewal, and one for every sixth.
    const scripts = 40 * (presence ? 14 : 2);
    const { info: _, ping: __, quit: ___, ...counts } = await eventually(async () => {
      const counts = await calls(world);
      assert.ok(counts.evalsha >= scripts);
      return counts;
    });
    const renewals = 40 * (performance.now() - start) / 150;
    const total = Object.values(counts).reduce((sum, count) => sum + count);
    assert.ok(total / renewals < most, JSON.stringify({ renewals, counts }));
    assert.equal(counts.zadd !== undefined, presence);
  }
});

redisTest("rooms with long names are joined, kept up and left within the bounds", async () => {
  await using world = await World.onRedis();
  const hub = await world.hub({}, { lease: 6000 });
  const { ws } = await world.socket();
  // In its keys, each name is 50 kB.
  const rooms = range(0, 400).map((n) => hub.room(text(n, 10_000)));
  await Promise.all(rooms.map((room) => room.join(ws, { id: "a" })));
  await world.redis.command("CONFIG", "RESETSTAT");
  await world.redis.command("CLIENT", "KILL", "TYPE", "normal");
  await eventually(async () => assert.ok((await calls(world)).zadd >= rooms.length));
  assert.deepEqual(await ids(rooms[0]), ["a"]);
  assert.ok(ws.isOpen);
  await hub.close();
  assert.doesNotMatch(world.logged.join(), /too far behind/);
});
