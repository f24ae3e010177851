import assert from "node:assert/strict";
import { App, GapError, Hub, type HubOptions, WebSocketStateError } from "../../mod.ts";
import { MemoryBroker } from "../../src/brokers/memory/broker.ts";
import type { Entry } from "../../src/brokers/message.ts";
import { joinWith } from "../../src/rooms/room.ts";
import { connect } from "../../src/testing/mod.ts";
import { needs } from "../support/needs.ts";
import { eventually, recorder, World } from "./fixtures.ts";

/** A hub on the memory broker, and a count of what that broker holds. */
function observed(options: HubOptions): [Hub, () => number] {
  let session: MemoryBroker;
  const hub = new Hub({
    ...options,
    broker: { open: (kept) => session = new MemoryBroker(kept) },
  });
  return [hub, () => session.held];
}

Deno.test("a wrong option of a hub is refused by name", () => {
  const wrong: [unknown, RegExp][] = [
    [{ history: { size: 0 } }, /history\.size.* got 0/],
    [{ history: { ttl: "5" } }, /history\.ttl.* got "5"/],
    [{ history: { bytes: Infinity } }, /history\.bytes/],
    [{ history: { max: 5 } }, /option "max"/],
    [{ history: 100 }, /"history": expected an object/],
    [{ keys: { size: -1 } }, /keys\.size/],
    [{ keys: { ttl: NaN } }, /keys\.ttl/],
    [{ broker: "redis://127.0.0.1" }, /option "broker"/],
    [{ histroy: {} }, /option "histroy"/],
  ];
  for (const [options, message] of wrong) assert.throws(() => new Hub(options as never), message);
});

Deno.test("a wrong argument is refused by name, and nothing is published", async () => {
  await using world = new World();
  const hub = await world.hub({ history: {} });
  const room = hub.room("r");
  const { ws } = await world.socket();
  assert.throws(() => hub.room(undefined as never), /undefined as a room's name/);
  assert.throws(() => room.subscribe({ maxBytes: 0 }), /maxBytes/);
  assert.throws(() => room.subscribe({ since: { epoch: "e", offset: 0 }, recent: 1 }), /both/);
  await assert.rejects(room.publish({} as never), /string or a Uint8Array/);
  await assert.rejects(room.publishJson(undefined), /JSON has no form for undefined/);
  await assert.rejects(room.publish("x", { key: "k".repeat(257) }), /"key": expected at most 256/);
  await assert.rejects(room.publish("x", { except: [ws] as never }), /"except": expected one/);
  await assert.rejects(room.join(ws, { id: 7 as never }), /7 as an id/);
  await assert.rejects(room.join(ws, { info: 1n }), TypeError);
  await assert.rejects(room.join(ws, { recent: -1 }), /recent/);
  await assert.rejects(room.join(ws, { exclusive: "yes" as never }), /"exclusive"/);
  await assert.rejects(room.history({ limit: 1.5 }), /limit/);
  assert.deepEqual([await room.history(), await room.members()], [[], []]);
});

Deno.test("joining before accept is a state error that says what to do", async () => {
  const app = new App();
  let error: unknown;
  app.websocket("/", async (ws) => {
    error = await new Hub().room("r").join(ws).catch((error) => error);
    await ws.accept();
  });
  await using client = await connect(app, "/");
  await client.closed;
  assert.ok(error instanceof WebSocketStateError);
  assert.match(error.message, /accept\(\)/);
});

Deno.test("without history, an empty room is freed at once and comes back new", async () => {
  await using world = new World();
  const [hub, held] = observed({});
  const room = hub.room("r");
  const { ws } = await world.socket();
  {
    await using _member = await room.join(ws, { id: "a" });
    using _messages = room.subscribe();
    using _events = room.presence();
    assert.equal(held(), 4);
  }
  const since = await room.publish("to nobody");
  await Promise.all([room.members(), room.history(), hub.sendTo("a", "x")]);
  assert.equal(held(), 0);
  await assert.rejects(room.join(ws, { since }), GapError);
  assert.equal(held(), 0);
});

Deno.test("an empty room is freed, untouched, once its history has expired", async () => {
  const [hub, held] = observed({ history: { ttl: 50 } });
  const room = hub.room("r");
  const since = await room.publish("1", { key: "k" });
  assert.equal(held(), 1);
  await eventually(() => assert.equal(held(), 0));
  await room.publish("a new first");
  await room.publish("a new second");
  await assert.rejects(room.subscribe({ since }).next(), GapError);
});

Deno.test("a hub with history that is never closed leaks no timer", async () => {
  const room = new Hub({ history: {} }).room("r");
  assert.equal((await room.publish("kept", { key: "k" })).offset, 1);
});

needs()("a hub with history does not keep its process alive", async () => {
  const code = `import { Hub } from "${import.meta.resolve("../../mod.ts")}";
    console.log((await new Hub({ history: { ttl: 3_600_000 } }).room("r").publish("x")).offset);`;
  const { stdout } = await new Deno.Command(Deno.execPath(), { args: ["eval", code] }).output();
  assert.match(new TextDecoder().decode(stdout), /1/);
});

Deno.test("history keeps no frame, and so none of an engine's encodings", async () => {
  await using world = new World();
  const room = (await world.hub({ history: {} })).room("r");
  await room.publish("kept");
  const entries: Entry[] = [];
  for (const text of ["live", "later"]) {
    const sink = { ...recorder(), message: (entry: Entry) => entries.push(entry) };
    await joinWith(room, (await world.socket()).ws, sink, { recent: 2 });
    await room.publish(text);
  }
  const frames = (text: string) => entries.filter(({ data }) => data === text).map((e) => e.frame);
  for (const text of ["kept", "live"]) assert.equal(new Set(frames(text)).size, 2, text);
});

needs()("history does not keep the long texts that short ones were cut from", async () => {
  // 200 MB of texts pass through a heap of 64 MB.
  const code = `import { Hub } from "${import.meta.resolve("../../mod.ts")}";
    const room = new Hub({ history: {} }).room("r");
    for (let i = 0; i < 200; i++) {
      const text = String(i).padEnd(1e6);
      await room.publish(text.slice(0, 100), { key: text.slice(0, 50) });
    }
    console.log("kept " + (await room.history()).length);`;
  const args = ["eval", "--v8-flags=--max-old-space-size=64", code];
  const { stdout } = await new Deno.Command(Deno.execPath(), { args }).output();
  assert.equal(new TextDecoder().decode(stdout), "kept 200\n");
});
