import assert from "node:assert/strict";
import { BrokerError, GapError, type Position, type Room } from "../../../mod.ts";
import { joinWith } from "../../../src/rooms/room.ts";
import { Proxy } from "../../support/proxy.ts";
import { startRedis } from "../../support/redis.ts";
import {
  eventually,
  recorder,
  redisTest,
  take,
  takeData,
  texts,
  World,
} from "../../rooms/fixtures.ts";

/** Publishes as soon as Redis is back. */
function publish(room: Room, text: string): Promise<Position> {
  return eventually(() => room.publish(text, { key: text }));
}

async function ids(room: Room): Promise<string[]> {
  return (await room.members()).map(({ id }) => id);
}

/** A room as seen by a node that reaches Redis directly, and by one behind a proxy. */
async function split(world: World, proxy: Proxy, ...[options, broker]: Parameters<World["hub"]>) {
  const url = `redis://127.0.0.1:${proxy.port}`;
  const near = await world.hub(options);
  return [near.room("r"), (await world.hub(options, { ...broker, url })).room("r")];
}

redisTest("a missed message is mended from history, also when it was the last", async () => {
  await using world = await World.onRedis();
  await using proxy = await Proxy.start(world.redis.port);
  const [near, far] = await split(world, proxy, { history: {} });
  const { ws, client } = await world.socket();
  await far.join(ws);
  proxy.down();
  await near.publish("missed");
  await near.publish("last");
  proxy.restore();
  assert.deepEqual(await texts(client, 2), ["missed", "last"]);
  await near.publish("live");
  assert.equal(await client.receiveText(), "live");
});

for (const history of [false, { size: 1 }] as const) {
  redisTest(`what history (${JSON.stringify(history)}) cannot mend is a gap`, async () => {
    await using world = await World.onRedis();
    await using proxy = await Proxy.start(world.redis.port);
    const [near, far] = await split(world, proxy, { history });
    const { ws, client } = await world.socket();
    await far.join(ws);
    const sink = recorder();
    await joinWith(far, (await world.socket()).ws, sink);
    const messages = far.subscribe();
    await messages.ready;
    proxy.down();
    await near.publish("a");
    await near.publish("b");
    proxy.restore();
    await assert.rejects(messages.next(), GapError);
    assert.equal((await client.closed).code, 1013);
    await eventually(async () => {
      const [, count] = await world.redis.command<[string, number]>(
        "PUBSUB",
        "NUMSUB",
        "hawser:v1:{room:r}:messages@0",
      );
      assert.equal(count, 1);
    });
    await near.publish("c");
    await eventually(() => assert.deepEqual(sink.calls, ["start 0", "gap 2", "3 c"]));
  });
}

redisTest("a subscription that dies in silence is found out and mended", async () => {
  await using world = await World.onRedis();
  await using proxy = await Proxy.start(world.redis.port);
  const [near, far] = await split(world, proxy, { history: {} }, { lease: 300, timeout: 500 });
  const { ws, client } = await world.socket();
  await eventually(() => far.join(ws));
  proxy.blackhole();
  proxy.restore();
  await near.publish("swallowed");
  assert.equal(await client.receiveText(), "swallowed");
});

redisTest("while Redis is down calls reject, and with its data back nothing is lost", async () => {
  await using world = await World.onRedis();
  const [a, b] = await world.hubs({ history: {} });
  const { ws, client } = await world.socket();
  await b.room("r").join(ws, { id: "a" });
  const since = await a.room("r").publish("1");
  await a.room("r").publish("2", { key: "2" });
  await world.redis.command("SAVE");
  await world.redis.stop();

  a.room("r").publish("nobody awaits this");
  await assert.rejects(
    a.room("r").publish("x"),
    /^BrokerError: Cannot publish: Redis at .* unreachable/,
  );
  const late = await world.socket();
  for (const call of [a.room("s").join(late.ws), a.room("r").members(), a.sendTo("a", "x")]) {
    await assert.rejects(call, BrokerError);
  }
  await assert.rejects(a.room("s").subscribe().next(), BrokerError);
  assert.ok(ws.isOpen && late.ws.isOpen);

  await world.redis.start();
  assert.equal((await publish(a.room("r"), "2")).offset, 2);
  assert.equal((await publish(a.room("r"), "3")).offset, 3);
  assert.deepEqual(await texts(client, 3), ["1", "2", "3"]);
  await eventually(() => a.room("r").join(late.ws, { id: "b", since }));
  assert.deepEqual(await texts(late.client, 2), ["2", "3"]);
  await eventually(async () => assert.equal(await a.sendTo("a", "direct"), true));
  assert.equal(await client.receiveText(), "direct");
  assert.deepEqual(await ids(a.room("r")), ["a", "b"]);
  assert.match(world.logged.join("\n"), /is unreachable[^]*is back/);
});

redisTest("without history, a restart that lost nothing is no gap", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub()).room("r");
  using messages = room.subscribe();
  await room.publish("1");
  await take(messages, 1);
  for (const text of ["2", "3"]) {
    await world.redis.command("SAVE");
    await world.redis.stop();
    await world.redis.start();
    await eventually(async () => {
      assert.equal((await world.redis.command<string[]>("PUBSUB", "CHANNELS")).length, 1);
    });
    await publish(room, text);
    assert.deepEqual(await takeData(messages, 1), [text]);
  }
});

redisTest("a Redis that comes back empty is a gap, and presence is put back", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub({ history: {} })).room("r");
  const { ws, client } = await world.socket();
  await room.join(ws, { id: "plain" });
  await joinWith(room, (await world.socket()).ws, recorder(), { id: "sink", info: 1 });
  const since = await room.publish("1");
  const messages = room.subscribe();
  await messages.ready;
  await world.redis.stop();
  await world.redis.start({ empty: true });
  await assert.rejects(messages.next(), GapError);
  assert.equal((await client.closed).code, 1013);
  await eventually(async () => assert.deepEqual(await room.members(), [{ id: "sink", info: 1 }]));
  await publish(room, "a new first");
  await eventually(() => assert.rejects(room.subscribe({ since }).next(), GapError));
});

for (const count of [0, 2, 5]) {
  redisTest(`a Redis that comes back 2 behind is a gap, after ${count} new messages`, async () => {
    await using world = await World.onRedis();
    await using proxy = await Proxy.start(world.redis.port);
    const [near, far] = await split(world, proxy, { history: {} });
    const messages = far.subscribe();
    await messages.ready;
    const saved = await near.publish("saved");
    await world.redis.command("SAVE");
    const lost = [await near.publish("lost 1"), await near.publish("lost 2")];
    await take(messages, 3);
    proxy.down();
    await world.redis.stop();
    await world.redis.start();
    const fresh = Array.from({ length: count }, (_, i) => `new ${i}`);
    for (const text of fresh) await publish(near, text);
    proxy.restore();
    await assert.rejects(messages.next(), GapError);
    await eventually(() => near.history());
    for (const since of lost) await assert.rejects(near.subscribe({ since }).next(), GapError);
    using unharmed = near.subscribe({ since: saved });
    await near.publish("end");
    assert.deepEqual(await takeData(unharmed, count + 1), [...fresh, "end"]);
  });
}

redisTest("a flush under a live node is a gap, and presence is put back", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub({ history: {} }, { lease: 600 })).room("r");
  const sink = recorder();
  await joinWith(room, (await world.socket()).ws, sink, { id: "a" });
  await room.publish("1");
  await world.redis.command("FLUSHALL");
  await eventually(() => assert.deepEqual(sink.calls, ["start 0", "1 1", "gap 0"]));
  await eventually(async () => assert.deepEqual(await ids(room), ["a"]));
});

redisTest("a Redis that hangs fails calls by timeout, and a key makes the retry safe", async () => {
  await using world = await World.onRedis();
  const hub = await world.hub({ history: {} }, { timeout: 400 });
  const room = hub.room("r");
  const { ws, client } = await world.socket();
  await eventually(() => room.join(ws));
  world.redis.pause();
  for (let i = 0; i < 2; i++) {
    await assert.rejects(room.publish("1", { key: "1" }), /no answer within timeout \(400 ms\)/);
  }
  assert.ok(ws.isOpen);
  world.redis.resume();
  await publish(room, "1");
  await publish(room, "2");
  assert.deepEqual(await texts(client, 2), ["1", "2"]);
  world.redis.pause();
  await hub.close();
});

redisTest("what waits for a hanging Redis is bounded", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub()).room("r");
  await room.publish("connects");
  world.redis.pause();
  const big = "x".repeat(8 * 1024 * 1024);
  const waiting = Array.from({ length: 8 }, () => room.publish(big));
  await assert.rejects(room.publish("x"), /too far behind/);
  await world.redis.stop();
  for (const call of waiting) await assert.rejects(call, BrokerError);
});

redisTest("a refusal by Redis is reported, and uses no offset", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub({ history: {} })).room("r");
  await room.publish("1");
  await world.redis.command("CONFIG", "SET", "maxmemory", 1);
  await assert.rejects(room.publish("x"), /^BrokerError: Cannot publish: .* refused: OOM/);
  await world.redis.command("CONFIG", "SET", "maxmemory", 0);
  assert.equal((await room.publish("2")).offset, 2);
});

redisTest("presence that changed during an outage is caught up, both ways", async () => {
  await using world = await World.onRedis();
  await using proxy = await Proxy.start(world.redis.port);
  const [near, far] = await split(world, proxy);
  const [going, coming, cutOff] = await Promise.all([1, 2, 3].map(() => world.socket()));
  await near.join(going.ws, { id: "going" });
  await far.join(cutOff.ws, { id: "cut off" });
  using events = far.presence();
  await take(events, 2);
  proxy.down();
  await near.leave(going.ws);
  await near.join(coming.ws, { id: "coming" });
  await far.leave(cutOff.ws);
  proxy.restore();
  const changes = (await take(events, 3)).map(({ type, id }) => `${type} ${id}`).sort();
  assert.deepEqual(changes, ["join coming", "leave cut off", "leave going"]);
  assert.deepEqual(await ids(near), ["coming"]);
});

redisTest("a node that outlived its lease returns, less an exclusive id now taken", async () => {
  await using world = await World.onRedis();
  await using proxy = await Proxy.start(world.redis.port);
  const [near, far] = await split(world, proxy, { history: {} }, { lease: 300 });
  const [shared, old, next] = await Promise.all([1, 2, 3].map(() => world.socket()));
  await far.join(shared.ws, { id: "shared" });
  await far.join(old.ws, { id: "sole", exclusive: true });
  proxy.down();
  await eventually(() => near.join(next.ws, { id: "sole", exclusive: true }));
  assert.deepEqual(await ids(near), ["sole"]);
  proxy.restore();
  assert.equal((await old.client.closed).code, 1008);
  await eventually(async () => assert.deepEqual(await ids(near), ["shared", "sole"]));
  assert.ok(shared.ws.isOpen && next.ws.isOpen);
});

redisTest("a failover to a replica that has everything is no gap", async () => {
  await using world = await World.onRedis({ args: ["--repl-diskless-sync-delay", "0"] });
  await using replica = await startRedis({
    args: ["--replicaof", `127.0.0.1 ${world.redis.port}`],
  });
  await using proxy = await Proxy.start(world.redis.port);
  const [, room] = await split(world, proxy, { history: {} });
  const { ws, client } = await world.socket();
  await room.join(ws, { id: "a" });
  const before = await room.publish("1");
  await eventually(async () => {
    assert.equal(await replica.command("HGET", "hawser:v1:{room:r}:meta", "offset"), "1");
  });
  // The old primary stays up with its connections, as a read-only replica of the new one.
  await replica.command("REPLICAOF", "NO", "ONE");
  await world.redis.command("REPLICAOF", "127.0.0.1", replica.port);
  proxy.targets = [replica.port];
  const after = await publish(room, "2");
  assert.equal(after.offset, 2);
  assert.notEqual(after.epoch, before.epoch);
  assert.deepEqual(await texts(client, 2), ["1", "2"]);
  assert.deepEqual(await ids(room), ["a"]);
  const subscribed = () => replica.command<string[]>("PUBSUB", "CHANNELS");
  await eventually(async () => assert.equal((await subscribed()).length, 3));
});
