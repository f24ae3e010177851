/** Any key may be evicted, or come back older. The outcome is a repair or a reported gap. */

import assert from "node:assert/strict";
import { AlreadyPresentError, GapError, type Position, type Room } from "../../../mod.ts";
import type { Sink } from "../../../src/rooms/member.ts";
import { joinWith } from "../../../src/rooms/room.ts";
import { eventually, redisTest, take, takeData, World } from "../../rooms/fixtures.ts";
import { Proxy } from "../../support/proxy.ts";
import { Random } from "../../support/random.ts";
import { elapse, ids, keyOf, LOG_KEYS, PRESENCE_KEYS, snapshot } from "./support.ts";

const HARMS = ["vanishes", "comes back older"] as const;

/** Takes a snapshot now, and gives the function that does the harm later. */
async function prepare(world: World, harm: (typeof HARMS)[number], part: string) {
  const putBack = await snapshot(world);
  return () => harm === "vanishes" ? world.redis.command("DEL", keyOf(part)) : putBack(part);
}

/** Notes a room's messages, which are numbers, and its gaps. */
function reader(): Sink & { heard: (number | "gap")[] } {
  const heard: (number | "gap")[] = [];
  return {
    heard,
    start: (_, gap) => gap && heard.push("gap"),
    message: ({ data }) => heard.push(Number(data)),
    gap: () => heard.push("gap"),
  };
}

/** From `first` on, each number is the one after the last, unless a gap comes between. */
function assertNoSilentLoss(heard: (number | "gap")[], first: number, note: string): void {
  let last = first - 1;
  for (const [i, item] of heard.entries()) {
    if (item === "gap") continue;
    assert.ok(heard[i - 1] === "gap" ? item > last : item === last + 1, `${note}: ${heard}`);
    last = item;
  }
}

/** Publishes until the reader hears one, as a gap may cover any number of them. */
async function publishUntilHeard(room: Room, { heard }: ReturnType<typeof reader>, next: number) {
  await eventually(async () => {
    await room.publish(`${next++}`);
    await room.history();
    assert.equal(heard.at(-1), next - 1);
  });
  return next - 1;
}

for (const harm of HARMS) {
  for (const part of LOG_KEYS) {
    redisTest(`${part} ${harm}: readers get everything, or a gap`, async () => {
      await using world = await World.onRedis();
      const [a, b] = (await world.hubs({ history: {} })).map((hub) => hub.room("r"));
      const live = reader();
      await joinWith(b, (await world.socket()).ws, live);
      const positions: Position[] = [];
      const publish = async (n: number) => positions[n] = await a.publish(`${n}`, { key: `${n}` });
      for (const n of [0, 1]) await publish(n);
      const doHarm = await prepare(world, harm, part);
      for (const n of [2, 3]) await publish(n);
      await doHarm();
      for (const n of [4, 5, 6]) await publish(n);
      const last = await publishUntilHeard(b, live, 7);
      assertNoSilentLoss(live.heard, 0, "live");
      assert.equal(live.heard.includes("gap"), part === "meta" && harm === "vanishes");
      for (const [n, since] of positions.entries()) {
        const late = reader();
        await joinWith(a, (await world.socket()).ws, late, { since });
        assertNoSilentLoss(late.heard, n + 1, `since ${n}`);
        assert.ok(late.heard.at(-1) === last || late.heard[0] === "gap", `${n}: ${late.heard}`);
        if (part.startsWith("key") || n >= 4) assert.ok(!late.heard.includes("gap"));
      }
    });
  }

  for (const part of ["keys", "key-order"]) {
    redisTest(`${part} ${harm}: a key is remembered for its ttl, and no longer`, async () => {
      await using world = await World.onRedis();
      const lasting = (await world.hub({ keys: { size: 4 } })).room("r");
      const brief = (await world.hub({ keys: { size: 4, ttl: 50 } })).room("r");
      for (const key of ["a", "b", "c", "d"]) await lasting.publish(key, { key });
      const doHarm = await prepare(world, harm, part);
      await brief.publish("first", { key: "brief" });
      const kept = await lasting.publish("kept", { key: "kept" });
      await doHarm();
      await elapse(world, 60);
      using messages = lasting.subscribe();
      assert.deepEqual(await lasting.publish("kept again", { key: "kept" }), kept);
      await lasting.publish("second", { key: "brief" });
      await lasting.publish("end");
      assert.deepEqual(await takeData(messages, 2), ["second", "end"]);
      assert.ok(await world.redis.command<number>("HLEN", keyOf("keys")) <= 4);
    });
  }

  for (const part of PRESENCE_KEYS) {
    redisTest(`${part} ${harm}: presence is right at once, before any renewal`, async () => {
      await using world = await World.onRedis();
      const [a, b, c] = await Promise.all(
        [1, 2, 3].map(async () => (await world.hub({}, { lease: 3_000_000 })).room("r")),
      );
      const join = async (room: Room, id: string, info?: string) => {
        const { ws } = await world.socket();
        return { ws, ...await room.join(ws, { id, info, exclusive: true }) };
      };
      const [stays, goes, moves] = [
        await join(a, "stays", "1"),
        await join(a, "goes"),
        await join(a, "moves", "old"),
      ];
      const doHarm = await prepare(world, harm, part);
      await elapse(world, 2);
      await Promise.all([goes.leave(), moves.leave()]);
      const held = [stays, await join(b, "moves", "new"), await join(b, "comes", "2")];
      using events = c.presence();
      await take(events, 3);

      const members = await c.members();
      await doHarm();
      for (const { id } of held) await assert.rejects(join(c, id), AlreadyPresentError);
      await doHarm();
      assert.deepEqual(await c.members(), members);
      await doHarm();
      held.push(await join(c, "goes"));
      assert.deepEqual(await take(events, 1), [{ type: "join", id: "goes", info: undefined }]);

      for (const { leave } of held) await leave();
      await eventually(async () => assert.deepEqual(await ids(c), []));
      assert.ok(held.every(({ ws }) => ws.isOpen));
    });

    redisTest(`${part} ${harm}: a dead node's id is freed, and a live one's kept`, async () => {
      await using world = await World.onRedis();
      await using proxy = await Proxy.start(world.redis.port);
      const url = `redis://127.0.0.1:${proxy.port}`;
      const dead = (await world.hub({}, { url, lease: 300 })).room("r");
      const live = (await world.hub({}, { lease: 3000 })).room("r");
      const { ws } = await world.socket();
      await live.join(ws, { id: "live", exclusive: true });
      const doHarm = await prepare(world, harm, part);
      await dead.join((await world.socket()).ws, { id: "dead", exclusive: true });
      proxy.down();
      await doHarm();
      await eventually(async () => assert.deepEqual(await ids(live), ["live"]));
      await live.join((await world.socket()).ws, { id: "dead", exclusive: true });
      assert.ok(ws.isOpen);
    });
  }
}

redisTest("leases that come back long out of date strike nobody off", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub({}, { lease: 3_000_000 })).room("r");
  await room.join((await world.socket()).ws, { id: "a" });
  const [node] = await world.redis.command<string[]>("ZRANGE", keyOf("leases"), 0, 0);
  await world.redis.command("ZADD", keyOf("leases"), 1, node);
  assert.deepEqual(await ids((await world.hub()).room("r")), ["a"]);
});

for (const count of [0, 1, 5]) {
  redisTest(`without history, meta that goes back is a gap, after ${count} more`, async () => {
    await using world = await World.onRedis();
    const room = (await world.hub({}, { lease: 300 })).room("r");
    using messages = room.subscribe();
    const saved = await room.publish("saved");
    const putBack = await snapshot(world);
    await room.publish("lost 1");
    const lost = await room.publish("lost 2");
    await take(messages, 3);
    await elapse(world, 2);
    await putBack("meta");
    await Promise.all(Array.from({ length: count }, () => room.publish("new")));
    await assert.rejects(messages.next(), GapError);
    await room.publish("new");
    await assert.rejects(room.subscribe({ since: lost }).next(), GapError);
    assert.notEqual((await room.publish("new")).epoch, saved.epoch);
  });
}

for (const witness of ["published", "listened"]) {
  for (const history of [false, {}] as const) {
    const kind = history ? "meta and history go" : "meta goes";
    redisTest(`${kind} back while nobody listens: a node that ${witness} tells`, async () => {
      await using world = await World.onRedis();
      const [a, b] = (await world.hubs({ history })).map((hub) => hub.room("r"));
      const publisher = witness === "published" ? b : a;
      const saved = await publisher.publish("saved");
      const putBack = await snapshot(world);
      await publisher.publish("lost 1");
      const lost = await publisher.publish("lost 2");
      if (witness === "listened") {
        using messages = b.subscribe({ since: lost });
        await messages.ready;
      }
      await putBack("meta", "history");
      await Promise.all([b.publish("new 1"), b.publish("new 2")]);
      await assert.rejects(a.subscribe({ since: lost }).ready, GapError);
      if (!history) return;
      using messages = a.subscribe({ since: saved });
      assert.deepEqual(await takeData(messages, 2), ["new 1", "new 2"]);
    });
  }
}

redisTest("meta from before the last epoch is a gap", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub({ history: {} })).room("r");
  const since = await room.publish("1");
  const putBack = await snapshot(world);
  await world.redis.command("HDEL", keyOf("meta"), "server", "servers");
  assert.notEqual((await room.publish("2")).epoch, since.epoch);
  await putBack("meta");
  await room.publish("3");
  await assert.rejects(room.subscribe({ since }).next(), GapError);
});

redisTest("a key that outlived its message does not swallow the retry", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub({ history: {} })).room("r");
  const since = await room.publish("1");
  const putBack = await snapshot(world);
  await room.publish("2", { key: "2" });
  await putBack("meta", "history");
  await room.publish("2", { key: "2" });
  using messages = room.subscribe({ since });
  assert.deepEqual(await takeData(messages, 1), ["2"]);
});

redisTest("a restart from an old save expels nobody for a seat that was given up", async () => {
  await using world = await World.onRedis();
  const [a, b] = (await world.hubs()).map((hub) => hub.room("r"));
  const [old, next, beside] = await Promise.all([1, 2, 3].map(() => world.socket()));
  await a.join(old.ws, { id: "sole", exclusive: true });
  await world.redis.command("SAVE");
  await a.leave(old.ws);
  await b.join(next.ws, { id: "sole", exclusive: true, info: "next" });
  await a.join(beside.ws, { id: "sole", info: "beside" });
  await world.redis.stop();
  await world.redis.start();
  await eventually(async () => {
    assert.equal(await world.redis.command("HGET", keyOf("members"), '"sole"'), '2 "beside"');
    assert.deepEqual(await b.members(), [{ id: "sole", info: "beside" }]);
  });
  assert.ok(next.ws.isOpen && beside.ws.isOpen);
});

redisTest("seeded mixes of lost and older keys end in the truth", async () => {
  await using world = await World.onRedis();
  const seeds = Number(Deno.env.get("HAWSER_SEEDS") ?? 3);
  for (let seed = 0; seed < seeds; seed++) {
    const random = new Random(seed);
    const options = { history: seed % 3 ? { size: 20 } : false } as const;
    const hubs = [
      await world.hub(options, { lease: 900 }),
      await world.hub(options, { lease: 900 }),
    ];
    const rooms = hubs.map((hub) => hub.room("r"));
    const readers = [reader(), reader()];
    for (const [i, room] of rooms.entries()) {
      await joinWith(room, (await world.socket()).ws, readers[i], { presence: false });
    }
    const seated = new Map<string, { ws: { isOpen: boolean }; info: number; leave(): unknown }>();
    const snapshots = [await snapshot(world)];
    let published = 0;
    for (let step = 0; step < 60; step++) {
      const [room, id, action] = [random.pick(rooms), `id ${random.int(5)}`, random.int(10)];
      const parts = [1, 2].map(() => random.pick([...LOG_KEYS, ...PRESENCE_KEYS]));
      if (action < 3) await room.publish(`${published}`, { key: `${published++}` });
      else if (action === 3) snapshots.push(await snapshot(world));
      else if (action === 4) await world.redis.command("DEL", ...parts.map(keyOf));
      else if (action === 5) await random.pick(snapshots)(...parts);
      else if (seated.has(id)) {
        assert.ok(seated.get(id)!.ws.isOpen, `Seed ${seed}: ${id} was expelled`);
        await seated.get(id)!.leave();
        seated.delete(id);
      } else {
        const { ws } = await world.socket();
        const join = () => joinWith(room, ws, reader(), { id, info: step, exclusive: true });
        seated.set(id, { ws, info: step, leave: (await eventually(join)).leave });
      }
      await elapse(world, 1);
    }
    const truth = [...seated.keys()].sort().map((id) => ({ id, info: seated.get(id)!.info }));
    await eventually(async () => assert.deepEqual(await rooms[0].members(), truth, `Seed ${seed}`));
    for (const [id, { ws }] of seated) assert.ok(ws.isOpen, `Seed ${seed}: ${id} was expelled`);
    for (const [i, room] of rooms.entries()) {
      published = await publishUntilHeard(room, readers[i], published) + 1;
      assertNoSilentLoss(readers[i].heard, 0, `Seed ${seed}`);
    }
    for (const hub of hubs) await hub.close();
    await world.redis.command("FLUSHALL");
  }
});
