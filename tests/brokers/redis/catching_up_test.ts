/** Leases, seats and checks that Redis refused, or a node missed, are made good. */

import assert from "node:assert/strict";
import { AlreadyPresentError, GapError } from "../../../mod.ts";
import { joinWith } from "../../../src/rooms/room.ts";
import { eventually, recorder, redisTest, take, takeData, World } from "../../rooms/fixtures.ts";
import { Proxy } from "../../support/proxy.ts";
import { elapse, ids, keyOf } from "./support.ts";

/** So long that nothing here is put right by a renewal. */
const lease = 3_000_000;

function setFull(world: World, full: boolean): Promise<unknown> {
  return world.redis.command("CONFIG", "SET", "maxmemory", Number(full));
}

/** Has Redis refuse every script until the result is called. */
async function refuseScripts(world: World): Promise<() => Promise<unknown>> {
  await world.redis.command("ACL", "SETUSER", "default", "-evalsha", "-eval");
  return () => world.redis.command("ACL", "SETUSER", "default", "+evalsha", "+eval");
}

redisTest("a full Redis renews leases, and lets members be listed and leave", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub({}, { lease: 300 })).room("r");
  const other = (await world.hub()).room("r");
  const [stays, goes, late] = await Promise.all([1, 2, 3].map(() => world.socket()));
  await room.join(stays.ws, { id: "stays" });
  await room.join(goes.ws, { id: "goes" });
  await setFull(world, true);
  await assert.rejects(room.join(late.ws), /^BrokerError: Cannot join: .* refused: OOM/);
  await room.leave(goes.ws);
  const deadline = async () =>
    Number((await world.redis.command<string[]>("ZRANGE", keyOf("leases"), 0, 0, "WITHSCORES"))[1]);
  const first = await deadline();
  await eventually(async () => assert.ok(await deadline() > first + 1200));
  await eventually(async () => assert.deepEqual(await ids(other), ["stays"]));
  await world.redis.command("DEL", keyOf("leases"), keyOf("seats"), keyOf("members"));
  await eventually(async () => assert.deepEqual(await ids(other), ["stays"]));
  await setFull(world, false);
  await room.publish("x");
  assert.equal(await stays.client.receiveText(), "x");
});

redisTest("a full Redis lets a node mend, and tell of a gap", async () => {
  await using world = await World.onRedis();
  await using proxy = await Proxy.start(world.redis.port);
  const near = (await world.hub({ history: {} })).room("r");
  const url = `redis://127.0.0.1:${proxy.port}`;
  const messages = (await world.hub({ history: {} }, { url, lease })).room("r").subscribe();
  await messages.ready;
  proxy.down();
  await near.publish("missed");
  await setFull(world, true);
  proxy.restore();
  assert.deepEqual(await takeData(messages, 1), ["missed"]);
  await world.redis.command("DEL", keyOf("meta"));
  proxy.cut();
  await assert.rejects(messages.next(), GapError);
});

redisTest("a leave that was refused is made good", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub({}, { lease })).room("r");
  const other = (await world.hub()).room("r");
  const [a, b] = [await world.socket(), await world.socket()];
  await room.join(a.ws, { id: "a", exclusive: true });
  await room.join(b.ws, { id: "b" });
  for (const [{ ws }, left] of [[a, ["b"]], [b, []]] as const) {
    const allow = await refuseScripts(world);
    await room.leave(ws);
    await allow();
    await eventually(async () => assert.deepEqual(await ids(other), left));
  }
});

redisTest("a seat that was not taken out does not keep its id from the same node", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub({}, { lease })).room("r");
  const { ws } = await world.socket();
  await room.join(ws, { id: "a", exclusive: true });
  const allow = await refuseScripts(world);
  await room.leave(ws);
  await allow();
  await room.join(ws, { id: "a", exclusive: true });
  assert.deepEqual(await ids(room), ["a"]);
});

redisTest(
  "a node takes out a seat that comes back with a restart, in a room that it left",
  async () => {
    await using world = await World.onRedis();
    const room = (await world.hub({}, { lease })).room("r");
    const { leave } = await room.join((await world.socket()).ws, { id: "a", exclusive: true });
    await world.redis.command("SAVE");
    await leave();
    await world.redis.stop();
    await world.redis.start();
    const other = (await world.hub()).room("r");
    await eventually(async () => assert.deepEqual(await ids(other), []));
  },
);

redisTest("a join whose answer was lost leaves no seat behind", async () => {
  await using world = await World.onRedis();
  await using proxy = await Proxy.start(world.redis.port);
  const near = (await world.hub()).room("r");
  const far = (await world.hub({}, { url: `redis://127.0.0.1:${proxy.port}`, lease })).room("r");
  await far.join((await world.socket()).ws, { id: "bystander" });
  using events = near.presence();
  await take(events, 1);
  // The answer is still in the proxy when the other node hears of the join.
  proxy.rate = 1000;
  const joining = far.join((await world.socket()).ws, { id: "a" }).catch((error) => error);
  await take(events, 1);
  proxy.rate = Infinity;
  proxy.cut();
  await (await joining).leave?.();
  assert.equal((await events.next()).value.type, "leave");
});

redisTest("the checks that follow a reconnect are repeated until they are taken", async () => {
  await using world = await World.onRedis();
  await using proxy = await Proxy.start(world.redis.port);
  const near = (await world.hub({ history: {} })).room("r");
  const url = `redis://127.0.0.1:${proxy.port}`;
  const far = (await world.hub({ history: {} }, { url, lease })).room("r");
  const { ws, client } = await world.socket();
  await far.join(ws, { id: "far" });
  using events = far.presence();
  await take(events, 1);
  proxy.down();
  await world.redis.command("DEL", keyOf("leases"), keyOf("seats"), keyOf("members"));
  await near.join((await world.socket()).ws, { id: "near" });
  await near.publish("missed");
  const allow = await refuseScripts(world);
  proxy.restore();
  await eventually(() => assert.match(world.logged.join(), /NOPERM/));
  await elapse(world, 200);
  await allow();
  assert.equal(await client.receiveText(), "missed");
  await eventually(async () => assert.deepEqual(await ids(near), ["far", "near"]));
  while ((await events.next()).value.id !== "near");
});

redisTest("a claimant takes its seat from a node that is cut off, which learns later", async () => {
  await using world = await World.onRedis();
  await using proxy = await Proxy.start(world.redis.port);
  const near = (await world.hub()).room("r");
  const far = (await world.hub({}, { url: `redis://127.0.0.1:${proxy.port}`, lease })).room("r");
  const [old, next, rival] = await Promise.all([1, 2, 3].map(() => world.socket()));
  const seat = { id: "a", exclusive: true, claimant: "aa" };
  await far.join((await world.socket()).ws, { id: "bystander" });
  await joinWith(far, old.ws, recorder(), seat);
  proxy.down();
  const other = joinWith(near, rival.ws, recorder(), { ...seat, claimant: "bb" });
  await assert.rejects(other, AlreadyPresentError);
  await joinWith(near, next.ws, recorder(), seat);
  proxy.restore();
  assert.equal((await old.client.closed).code, 1013);
  assert.deepEqual(await ids(far), ["a", "bystander"]);
  assert.ok(next.ws.isOpen);
});

redisTest(
  "a disconnect reaches a node that was cut off, and works here without Redis",
  async () => {
    await using world = await World.onRedis();
    await using proxy = await Proxy.start(world.redis.port);
    const near = await world.hub();
    const far = await world.hub({}, { url: `redis://127.0.0.1:${proxy.port}` });
    const [a, b] = [await world.socket(), await world.socket()];
    await far.room("r").join(a.ws, { id: "a" });
    await far.room("r").join(b.ws, { id: "b" });
    proxy.down();
    await near.disconnect("a");
    await assert.rejects(far.disconnect("b"), /^BrokerError: Cannot /);
    assert.equal((await b.client.closed).code, 4403);
    proxy.restore();
    assert.equal((await a.client.closed).code, 4403);
  },
);
