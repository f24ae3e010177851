import assert from "node:assert/strict";
import { AlreadyPresentError } from "../../mod.ts";
import { joinWith } from "../../src/rooms/room.ts";
import { onBothBrokers, recorder, take, texts } from "./fixtures.ts";

onBothBrokers("an id joins with its first connection and leaves with its last", async (world) => {
  const [a, b] = await world.hubs();
  const [first, second, other] = [await world.socket(), await world.socket(), await world.socket()];
  await a.room("r").join(first.ws, { id: "z", info: { tab: 1 } });
  using events = b.room("r").presence();
  assert.deepEqual(await take(events, 1), [{ type: "join", id: "z", info: { tab: 1 } }]);
  await b.room("r").join(second.ws, { id: "z", info: { tab: 2 } });
  await a.room("r").leave(first.ws);
  await a.room("r").join(other.ws, { id: "y" });
  const both = [{ id: "y", info: undefined }, { id: "z", info: { tab: 2 } }];
  for (const hub of [a, b]) assert.deepEqual(await hub.room("r").members(), both);
  await second.client.close();
  const changes = (await take(events, 2)).map(({ type, id }) => `${type} ${id}`);
  assert.deepEqual(changes, ["join y", "leave z"]);
  using later = b.room("r").presence();
  assert.deepEqual(await take(later, 1), [{ type: "join", id: "y", info: undefined }]);
});

onBothBrokers("any string is an id of its own, and info is any JSON", async (world) => {
  const [a, b] = await world.hubs();
  const ids = ["", "\n", " ", "*", "1 2", "__proto__", "{a}", "\ud800", "\ud801", "\ufffd"].sort();
  using events = b.room("r").presence();
  await events.ready;
  const expected = ids.map((id) => ({ id, info: [id, null, "3 \n"] }));
  for (const member of expected) {
    const { ws, client } = await world.socket();
    await a.room("r").join(ws, member);
    assert.deepEqual(await take(events, 1), [{ type: "join", ...member }]);
    assert.equal(await b.sendTo(member.id, "yours"), true);
    assert.equal(await client.receiveText(), "yours");
  }
  assert.deepEqual(await b.room("r").members(), expected);
  assert.equal(await b.sendTo("\ud802", "nobody's"), false);
});

onBothBrokers("a member without an id has a random one", async (world) => {
  const room = (await world.hub()).room("r");
  const ids = [];
  for (let i = 0; i < 2; i++) ids.push((await room.join((await world.socket()).ws)).id);
  assert.deepEqual((await room.members()).map(({ id }) => id), ids.sort());
});

onBothBrokers("of many exclusive joins at once, one wins", async (world) => {
  const hubs = await world.hubs();
  const sockets = await Promise.all(Array.from({ length: 10 }, () => world.socket()));
  const join = (i: number) =>
    hubs[i % 2].room("r").join(sockets[i].ws, { id: "a", exclusive: true });
  const results = await Promise.allSettled(sockets.map((_, i) => join(i)));
  const refused = results.filter((result) => result.status === "rejected");
  assert.equal(refused.length, 9);
  for (const { reason } of refused) assert.ok(reason instanceof AlreadyPresentError);
  const winner = results.findIndex(({ status }) => status === "fulfilled");
  const loser = (winner + 1) % 10;
  await hubs[0].room("r").publish("for the winner");
  assert.equal(await sockets[winner].client.receiveText(), "for the winner");
  await hubs[winner % 2].room("r").leave(sockets[winner].ws);
  await join(loser);
  await hubs[0].room("r").publish("for the next");
  assert.equal(await sockets[loser].client.receiveText(), "for the next");
});

onBothBrokers("sendTo reaches each connection of an id once, and says so", async (world) => {
  const [a, b] = await world.hubs();
  const [first, second] = [await world.socket(), await world.socket()];
  assert.equal(await a.sendTo("a", "too early"), false);
  await a.room("r").join(first.ws, { id: "a" });
  await a.room("s").join(first.ws, { id: "a" });
  await b.room("t").join(second.ws, { id: "a" });
  for (const data of ["", "two", Uint8Array.of(0, 255)]) {
    assert.equal(await a.sendTo("a", data), true);
  }
  for (const { client } of [first, second]) {
    assert.deepEqual(await texts(client, 2), ["", "two"]);
    assert.deepEqual(await client.receiveBytes(), Uint8Array.of(0, 255));
  }
  await Promise.all([a.room("r").leave(first.ws), b.room("t").leave(second.ws)]);
  assert.equal(await b.sendTo("a", "still in one room"), true);
  assert.equal(await first.client.receiveText(), "still in one room");
  await a.room("s").leave(first.ws);
  assert.equal(await b.sendTo("a", "too late"), false);
});

onBothBrokers("a member without presence is not listed, and gets all else", async (world) => {
  const [a, b] = await world.hubs();
  const [unlisted, listed] = [await world.socket(), await world.socket()];
  using events = b.room("r").presence();
  await events.ready;
  const both = a.room("r").join(unlisted.ws, { presence: false, exclusive: true });
  await assert.rejects(both, TypeError);
  await a.room("r").join(unlisted.ws, { id: "a", presence: false });
  assert.deepEqual(await b.room("r").members(), []);
  assert.equal(await b.sendTo("a", "direct"), true);
  assert.equal(await unlisted.client.receiveText(), "direct");
  await b.room("r").publish("to all");
  assert.equal(await unlisted.client.receiveText(), "to all");
  await a.room("r").leave(unlisted.ws);
  await b.room("r").join(listed.ws, { id: "b" });
  assert.equal((await events.next()).value.id, "b");
});

onBothBrokers("a claimant takes over its own seats, and nobody else's", async (world) => {
  const hubs = await world.hubs();
  const join = async (node: number, id: string, claimant: string, exclusive = true) => {
    const { ws, client } = await world.socket();
    await joinWith(hubs[node].room("r"), ws, recorder(), { id, claimant, exclusive });
    return client;
  };
  using events = hubs[0].room("r").presence();
  await events.ready;
  let old = [await join(0, "a", "aa", false), await join(1, "a", "aa", false)];
  for (const node of [0, 0, 1]) {
    const next = await join(node, "a", "aa");
    for (const client of old) assert.equal((await client.closed).code, 1013);
    old = [next];
  }
  for (const other of ["bb", ""]) await assert.rejects(join(0, "a", other), AlreadyPresentError);
  const beside = await join(0, "a", "bb", false);
  await assert.rejects(join(0, "a", "aa"), AlreadyPresentError);
  await join(0, "b", "");
  await assert.rejects(join(0, "b", ""), AlreadyPresentError);
  await assert.rejects(join(0, "c", "not hex"), TypeError);
  await Promise.all([old[0].close(), beside.close()]);
  const changes = (await take(events, 3)).map(({ type, id }) => `${type} ${id}`);
  assert.deepEqual(changes, ["join a", "join b", "leave a"]);
});
