import assert from "node:assert/strict";
import { joinWith } from "../../src/rooms/room.ts";
import { eventually, onBothBrokers, quiet, recorder, redisTest, World } from "./fixtures.ts";

onBothBrokers("disconnect closes every connection of an id, and no other", async (world) => {
  const [a, b] = await world.hubs();
  const [plain, unlisted, peer, other] = await Promise.all([1, 2, 3, 4].map(() => world.socket()));
  await a.room("r").join(plain.ws, { id: "\ud800" });
  await a.room("s").join(plain.ws, { id: "\ud800" });
  await b.room("t").join(unlisted.ws, { id: "\ud800", presence: false });
  await joinWith(b.room("r"), peer.ws, recorder(), { id: "\ud800" });
  await b.room("r").join(other.ws, { id: "\ud801" });
  await a.room("r").publish("goodbye");
  await a.disconnect("\ud800");
  assert.equal(await plain.client.receiveText(), "goodbye");
  for (const { client } of [plain, unlisted, peer]) assert.equal((await client.closed).code, 4403);
  await eventually(async () => assert.equal((await a.room("r").members()).length, 1));
  assert.ok(other.ws.isOpen);
});

onBothBrokers("disconnect takes a code and a reason, and spares later joins", async (world) => {
  const [a, b] = await world.hubs();
  await a.disconnect("nobody");
  await b.room("r").join((await world.socket()).ws, { id: "keeps the node listening" });
  const [first, second] = [await world.socket(), await world.socket()];
  await b.room("r").join(first.ws, { id: "a" });
  await a.disconnect("a", { code: 4001, reason: "Signed out" });
  await b.room("r").join(second.ws, { id: "a" });
  const { code, reason } = await first.client.closed;
  assert.deepEqual([code, reason], [4001, "Signed out"]);
  await a.room("r").publish("still here");
  assert.equal(await second.client.receiveText(), "still here");
});

onBothBrokers("disconnect catches a join under way, and is no room's business", async (world) => {
  const hub = await world.hub({ history: {} });
  const { ws, client } = await world.socket();
  hub.room("r").join(ws, { id: "a" });
  await hub.disconnect("a");
  assert.equal((await client.closed).code, 4403);
  assert.deepEqual(await hub.room("r").members(), []);
  assert.deepEqual(await hub.room("disconnects").history(), []);
});

onBothBrokers("disconnect refuses what is wrong", async (world) => {
  const hub = await world.hub();
  await assert.rejects(hub.disconnect(1 as never), /as an id/);
  await assert.rejects(hub.disconnect("a", { code: 1006 }), RangeError);
  await assert.rejects(hub.disconnect("a", { reason: 1 as never }), TypeError);
  await assert.rejects(hub.disconnect("a", { status: 1 } as never), /"status" does not exist/);
  await hub.close();
  await assert.rejects(hub.disconnect("a"), /the hub is closed/);
});

for (const harm of ["is evicted", "comes back older"]) {
  redisTest(`a disconnect reaches other nodes though its log ${harm}`, async () => {
    await using world = await World.onRedis();
    const warnings: string[] = [];
    const logger = { ...quiet, warn: (line: string) => warnings.push(line) };
    const [a, b] = await world.hubs({ logger });
    const [back, banned] = [await world.socket(), await world.socket()];
    const keys = ["meta", "history"].map((part) => `hawser:v1:{hub:disconnects}:${part}`);
    await b.room("r").join(banned.ws, { id: "banned" });
    await a.disconnect("back");
    await world.redis.commands(...keys.map((key) => ["COPY", key, `${key}:old`]));
    await a.disconnect("nobody");
    await b.room("r").join(back.ws, { id: "back" });
    await world.redis.commands(
      ...keys.map((key) => harm === "is evicted" ? ["DEL", key] : ["RENAME", `${key}:old`, key]),
    );
    await a.disconnect("banned");
    await eventually(() => assert.ok(!banned.ws.isOpen));
    assert.equal((await banned.client.closed).code, 4403);
    assert.ok(back.ws.isOpen, "An earlier disconnect is not acted on again");
    assert.match(warnings.join(), /may have missed a disconnect/);
  });
}
