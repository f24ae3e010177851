import assert from "node:assert/strict";
import type { Entry } from "../../src/brokers/message.ts";
import { joinWith, publishTagged } from "../../src/rooms/room.ts";
import { onBothBrokers, recorder, take, texts } from "./fixtures.ts";

onBothBrokers("a sink hears its position, then every message with its tag", async (world) => {
  const hub = await world.hub({ history: {} });
  const room = hub.room("r");
  const { ws } = await world.socket();
  const since = await room.publish("seen");
  await publishTagged(room, "event", "missed");
  const sink = recorder();
  await joinWith(room, ws, sink, { id: "a", since });
  using live = room.subscribe();
  await room.publish("own", { except: ws });
  await take(live, 1);
  assert.deepEqual(sink.calls, ["start 1", "2 event:missed", "3 own excepted"]);
  assert.equal(await hub.sendTo("a", "it takes no direct messages"), false);
});

onBothBrokers("a sink that cannot resume starts live, and shares each message", async (world) => {
  const room = (await world.hub()).room("r");
  using live = room.subscribe();
  const since = await room.publish("1");
  await room.publish("2");
  const sink = recorder();
  await joinWith(room, (await world.socket()).ws, sink, { since });
  const entries: Entry[] = [];
  for (let i = 0; i < 2; i++) {
    const { ws } = await world.socket();
    await joinWith(room, ws, { ...recorder(), message: (entry) => entries.push(entry) });
  }
  await room.publish("3");
  await take(live, 3);
  assert.deepEqual(sink.calls, ["start 2 gap", "3 3"]);
  assert.equal(entries.length, 2);
  assert.equal(entries[0], entries[1]);
});

onBothBrokers("publishing, joining and leaving inside a delivery keep one order", async (world) => {
  const room = (await world.hub({ history: {} })).room("r");
  const [busy, leaver, stayer, joiner] = await Promise.all([1, 2, 3, 4].map(() => world.socket()));
  let joined: Promise<unknown> | undefined;
  await joinWith(room, busy.ws, {
    ...recorder(),
    message({ data, position }) {
      if (data !== "1") return;
      room.publish("2");
      room.leave(leaver.ws);
      joined = room.join(joiner.ws, { since: position });
      room.publish("3");
    },
  });
  const left = recorder();
  await joinWith(room, leaver.ws, left);
  await room.join(stayer.ws);
  await room.publish("1");
  assert.deepEqual(await texts(stayer.client, 3), ["1", "2", "3"]);
  await joined;
  assert.deepEqual(await texts(joiner.client, 2), ["2", "3"]);
  assert.deepEqual(left.calls, ["start 0"]);
});

onBothBrokers("what a sink publishes during its replay comes after it", async (world) => {
  const room = (await world.hub({ history: {} })).room("r");
  using live = room.subscribe();
  await room.publish("old");
  const sink = recorder();
  const start = () => void room.publish("new");
  await joinWith(room, (await world.socket()).ws, { ...sink, start }, { recent: 5 });
  await take(live, 2);
  assert.deepEqual(sink.calls, ["1 old", "2 new"]);
});

onBothBrokers("a sink that throws loses its connection, and harms nobody", async (world) => {
  const room = (await world.hub()).room("r");
  const [broken, sound] = [await world.socket(), await world.socket()];
  await joinWith(room, broken.ws, { ...recorder(), message: () => assert.fail("a bug") });
  await room.join(sound.ws);
  await room.publish("1");
  assert.equal((await broken.client.closed).code, 1011);
  assert.equal(await sound.client.receiveText(), "1");
});
