import assert from "node:assert/strict";
import { GapError, Hub, type Room } from "../../mod.ts";
import { eventually, onBothBrokers, takeData, texts } from "./fixtures.ts";

async function stored(room: Room): Promise<unknown[]> {
  return (await room.history()).map(({ data }) => data);
}

onBothBrokers("a room has its own history, or none, whatever the hub has", async (world) => {
  const [without, withTwo] = [await world.hub(), await world.hub({ history: { size: 2 } })];
  const rooms = [
    without.room("own", { history: { size: 3 } }),
    without.room("small", { history: { bytes: 130 } }),
    without.room("hub's none"),
    withTwo.room("none", { history: false }),
    withTwo.room("hub's size", { history: { ttl: 60_000 } }),
  ];
  for (const room of rooms) for (const text of "abcd") await room.publish(text);
  const kept = await Promise.all(rooms.map(async (room) => (await stored(room)).join("")));
  assert.deepEqual(kept, ["bcd", "d", "", "", "cd"]);
});

onBothBrokers("a handle without history leaves the room's own alone", async (world) => {
  const [a, b] = await world.hubs();
  const { ws } = await world.socket();
  const since = (await a.room("r", { history: { size: 2 } }).join(ws)).position;
  for (const text of "12") await b.room("r").publish(text);
  const late = await world.socket();
  await b.room("r").join(late.ws, { since });
  assert.deepEqual(await texts(late.client, 2), ["1", "2"]);
  await b.room("r", { history: false }).publish("3");
  assert.deepEqual(await stored(a.room("r")), []);
});

onBothBrokers("a room's own ttl holds, longer or shorter than the hub's", async (world) => {
  const hub = await world.hub({ history: { ttl: 20 } });
  await hub.room("long", { history: { ttl: 60_000 } }).publish("x");
  await hub.room("hub's").publish("x");
  await eventually(async () => assert.deepEqual(await stored(hub.room("hub's")), []));
  assert.deepEqual(await stored(hub.room("long")), ["x"]);
  const short = hub.room("long", { history: { ttl: 1 } });
  await eventually(async () => assert.deepEqual(await stored(short), []));
});

Deno.test("a wrong option of a room is refused by name", () => {
  const hub = new Hub();
  assert.throws(() => hub.room("r", { history: { size: 0 } }), /"history.size"/);
  assert.throws(() => hub.room("r", { history: true as never }), /"history"/);
  assert.throws(() => hub.room("r", { size: 1 } as never), /"size" does not exist/);
  assert.throws(() => new Hub({ rooms: { bytes: 0 } }), /"rooms.bytes"/);
});

Deno.test("past its total, a memory hub evicts the rooms used longest ago, as gaps", async () => {
  await using hub = new Hub({ history: {}, rooms: { bytes: 200_000 } });
  const [heard, old, used] = ["heard", "old", "used"].map((name) => hub.room(name));
  using _listening = heard.subscribe();
  const positions = await Promise.all([heard, old, used].map((room) => room.publish("1")));
  for (const room of [heard, old, used]) await room.publish("2");
  const names = Array.from({ length: 1000 }, (_, i) => `${i}`);
  for (const name of names) {
    await hub.room(name).publish(name.padEnd(10_000));
    await used.history();
  }
  await assert.rejects(old.subscribe({ since: positions[1] }).next(), GapError);
  for (const [room, since] of [[heard, positions[0]], [used, positions[2]]] as const) {
    using messages = room.subscribe({ since });
    assert.deepEqual(await takeData(messages, 1), ["2"]);
  }
  const kept = (await Promise.all(names.map((name) => stored(hub.room(name))))).flat();
  assert.ok(kept.length >= 14 && kept.length < 20, `${kept.length} are kept`);
  assert.equal(kept.at(-1), "999".padEnd(10_000));
});

Deno.test("a memory hub's total also counts keys, names and rooms that are listened to", async () => {
  await using hub = new Hub({ history: {}, rooms: { bytes: 100_000 } });
  const room = hub.room("r");
  using live = room.subscribe();
  const sent = Array.from({ length: 50 }, (_, i) => `${i}`.padEnd(10_000));
  const [since] = await Promise.all(sent.map((text) => room.publish(text)));
  assert.deepEqual(await takeData(live, 50), sent);
  assert.ok((await stored(room)).length < 10);
  await assert.rejects(room.subscribe({ since }).next(), GapError);

  await using bare = new Hub({ rooms: { bytes: 100_000 } });
  const publish = (i: number) => bare.room(`${i}`.padEnd(10_000)).publish("", { key: "k" });
  const positions = await Promise.all(sent.map((_, i) => publish(i)));
  assert.deepEqual(await publish(49), positions[49]);
  assert.notDeepEqual(await publish(0), positions[0]);
});

onBothBrokers("a handle that only reads sets the room's history too", async (world) => {
  const hub = await world.hub({ history: {} });
  await hub.room("none").publish("dropped");
  assert.deepEqual(await hub.room("none", { history: false }).history(), []);
  assert.deepEqual(await hub.room("none").history(), []);

  const brief = { history: { ttl: 500 } };
  const [, kept] = await Promise.all([
    hub.room("longer", brief).publish("kept"),
    hub.room("longer", { history: { ttl: 60_000 } }).history(),
  ]);
  assert.equal(kept.length, 1);
  await hub.room("clock", brief).publish("tick");
  await eventually(async () => assert.deepEqual(await hub.room("clock").history(), []));
  assert.deepEqual(await hub.room("longer").history(), kept);
});
