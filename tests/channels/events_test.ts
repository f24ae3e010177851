import assert from "node:assert/strict";
import { App, broadcaster, channel, contract, Hub, type Peer } from "@hawser/hawser";
import { connect, connectChannel } from "@hawser/hawser/testing";
import { z } from "npm:zod@4.6.7";
import { EventBatch } from "../../src/channels/event_batch.ts";
import { range, recorder, request, slowly, take, turn } from "./support.ts";

const api = contract({
  calls: { announce: {} },
  events: {
    n: z.number(),
    text: z.string(),
    at: z.object({ when: z.coerce.date() }),
    slow: slowly<number>((n) => n % 2 ? undefined : turn()),
  },
});

function setUp() {
  const room = new Hub().room("a");
  const events = broadcaster(api, room);
  const peers: Peer<typeof api>[] = [];
  const logger = recorder();
  const app = new App({ logger }).websocket(
    "/",
    channel(api, {
      async open(peer) {
        peers.push(peer);
        await peer.join(room);
      },
      calls: { announce: () => events.emit("n", 0) },
    }),
  );
  return { app, room, events, peers, logger };
}

const event = (n: number) => ({ jsonrpc: "2.0", method: "n", params: [n] });

Deno.test("the events of one tick share a frame, in the order of their emits", async () => {
  const { app, events, peers } = setUp();
  await using ws = await connect(app, "/", { protocols: "hawser.v1" });
  await using plain = await connect(app, "/");
  await turn();
  await ws.sendJson(request(1, "rpc.hello"));
  await take(ws.iterText(), 2);
  peers.reverse();
  peers[0].emit("n", 0);
  events.emit("n", 1);
  await events.emit("n", 2);
  await peers[0].emit("n", 3);
  await events.emit("n", 4);
  assert.deepEqual((await ws.receiveJson<unknown[]>()).slice(0, -1), range(0, 5).map(event));
  await events.emit("n", 5);
  assert.deepEqual((await ws.receiveJson<unknown[]>())[0], event(5));
  // Without the subprotocol, each has a frame of its own.
  assert.deepEqual(await take(plain.iterJson(), 4), [1, 2, 4, 5].map(event));
});

Deno.test("members who were given the same events hold one encoded frame", () => {
  const positions = [1, 2].map((offset) => ({ epoch: "e", offset }));
  let members: EventBatch[] = Array(3).fill(new EventBatch());
  for (const at of positions) members = members.map((b) => b.withShared(`${at.offset}`, "a", at));
  assert.equal(new Set(members.map((bundle) => bundle.together()[0])).size, 1);
  assert.deepEqual(members[0].apart().map(({ data }) => data), ["1", "2"]);
  assert.equal(members[0].apart(), members[1].apart());
  assert.deepEqual(JSON.parse(members[0].together()[0].data as string)[2].params, {
    a: positions[1],
  });
});

Deno.test("an event comes before the reply of the call that sent it, in another frame", async () => {
  await using ws = await connect(setUp().app, "/");
  await ws.sendJson(request(1, "announce"));
  assert.deepEqual(await ws.receiveJson(), event(0));
  assert.deepEqual(await ws.receiveJson(), { jsonrpc: "2.0", result: null, id: 1 });
});

Deno.test("a long tick is sent in frames of bounded size", async () => {
  const { app, events } = setUp();
  await using ws = await connect(app, "/");
  await turn();
  for (let i = 0; i < 300; i++) events.emit("text", "x".repeat(1000));
  for (let seen = 0; seen < 300;) {
    const text = await ws.receiveText();
    assert(text.length < 70_000);
    seen += [JSON.parse(text)].flat().length;
  }
});

for (const middleware of [false, true]) {
  Deno.test(`an event sent just before a close arrives (middleware: ${middleware})`, async () => {
    const { app, events, peers } = setUp();
    if (middleware) {
      app.use((next) => (scope, receive, send) => next(scope, receive, (m) => send(m)));
    }
    await using client = await connectChannel(app, "/", api);
    await events.emit("n", 1);
    peers[0].emit("n", 2);
    peers[0].ws.close(4403);
    assert.deepEqual(await Array.fromAsync(client.events("n")), [1, 2]);
    await assert.rejects(peers[0].emit("n", 3), { name: "WebSocketDisconnect", code: 4403 });
  });
}

Deno.test("except leaves a peer out, and a key is sent once", async () => {
  const { app, events, peers } = setUp();
  await using a = await connectChannel(app, "/", api);
  await using b = await connectChannel(app, "/", api);
  await events.emit("n", 1, { except: peers[0] });
  await events.emit("n", 2, { except: peers[1].ws, key: "k" });
  await events.emit("n", 2, { key: "k" });
  await events.emit("n", 3);
  assert.deepEqual(await take(a.events("n"), 2), [2, 3]);
  assert.deepEqual(await take(b.events("n"), 2), [1, 3]);
});

Deno.test("an event that breaks the contract is refused, and logged if nobody waits", async () => {
  const { app, events, peers, logger } = setUp();
  await using client = await connectChannel(app, "/", api);
  await assert.rejects(events.emit("at", { when: "never" }), /"at".*when/);
  await assert.rejects(events.emit("constructor" as "n", 1), /no such event/);
  peers[0].emit("n", "one" as never);
  await events.emit("at", { when: new Date(5) });
  assert.deepEqual(await take(client.events("at"), 1), [{ when: new Date(5) }]);
  assert.match(logger.lines.join(), /the event "n" failed/);
});

Deno.test("a room's other messages cannot pass for events", async () => {
  const { app, room, events, logger } = setUp();
  await using client = await connectChannel(app, "/", api);
  await room.publishJson(event(1));
  await room.publish("]");
  await events.emit("n", 2);
  assert.deepEqual(await take(client.events("n"), 1), [2]);
  assert.equal(logger.lines.length, 1);
});

Deno.test("async schemas keep events in order on both ends", async () => {
  const { app, events, peers } = setUp();
  await using client = await connectChannel(app, "/", api);
  for (const sender of [events, peers[0]] as (typeof events)[]) {
    const seen: number[] = [];
    const done = Promise.withResolvers<void>();
    const note = (n: number) => seen.push(n) === 9 && done.resolve();
    const stops = [client.on("n", note), client.on("slow", note)];
    for (const n of range(0, 9)) sender.emit(n % 3 ? "slow" : "n", n);
    await done.promise;
    assert.deepEqual(seen, range(0, 9));
    for (const stop of stops) stop();
  }
});

Deno.test("an acknowledgement comes once the app has taken the event", async () => {
  const { app, peers } = setUp();
  await using client = await connectChannel(app, "/", api);
  const steps: string[] = [];
  const acked = peers[0].emit("n", 1, { ack: true }).then(() => steps.push("acknowledged"));
  await turn();
  client.on("n", () => turn().then(() => steps.push("handled")));
  await acked;
  assert.deepEqual(steps, ["handled", "acknowledged"]);
  await Promise.all([peers[0].emit("text", "a", { ack: true }), client.events("text").next()]);
});

Deno.test("an acknowledgement fails by timeout, by a failing listener, or by disconnect", async () => {
  const { app, peers, logger } = setUp();
  const errors: unknown[] = [];
  await using client = await connectChannel(app, "/", api, { onError: (e) => errors.push(e) });
  await assert.rejects(peers[0].emit("n", 1, { ack: true, timeout: 5 }), { name: "TimeoutError" });
  client.on("text", () => Promise.reject("no"));
  await assert.rejects(peers[0].emit("text", "a", { ack: true }), { name: "OperationError" });
  const pending = peers[0].emit("n", 2, { ack: true });
  await turn();
  client.onGap(() => {});
  await client.offline();
  await assert.rejects(pending, { name: "WebSocketDisconnect", code: 1006 });
  // The old event has this id too, and taking it late must not acknowledge the new one.
  const next = peers[1].emit("at", { when: new Date() }, { ack: true, timeout: 30 });
  assert.deepEqual(await take(client.events("n"), 2), [1, 2]);
  await assert.rejects(next, { name: "TimeoutError" });
  assert.deepEqual([errors, logger.lines], [["no"], []]);
});

Deno.test("open can wait for an acknowledgement", async () => {
  const app = new App().websocket(
    "/",
    channel(api, {
      open: (peer) => peer.emit("n", 1, { ack: true }),
      calls: { announce() {} },
    }),
  );
  await using ws = await connect(app, "/");
  await ws.sendJson(request(7, "announce"));
  assert.deepEqual(await ws.receiveJson(), { ...event(1), id: 1 });
  await ws.sendJson({ jsonrpc: "2.0", result: null, id: 1 });
  assert.deepEqual(await ws.receiveJson(), { jsonrpc: "2.0", result: null, id: 7 });
});

Deno.test("a message that peers skip is logged once, not once for each of them", async () => {
  const { app, room, logger } = setUp();
  await using _a = await connectChannel(app, "/", api);
  await using _b = await connectChannel(app, "/", api);
  for (const text of ["a", "b"]) await room.publish(text);
  await turn();
  assert.equal(logger.lines.length, 1);
});

Deno.test("a value that the client's run of the schema would change or refuse is not sent", async () => {
  const api = contract({
    calls: { price: { output: z.object({ cents: z.number().transform((n) => n * 100) }) } },
    events: {
      cents: z.array(z.number().transform((n) => n * 100)),
      parsed: z.string().transform(Number),
      date: z.object({ when: z.date() }),
      tidy: z.object({ text: z.string().trim(), when: z.coerce.date(), n: z.number().default(1) }),
    },
  });
  const room = new Hub().room("a");
  const events = broadcaster(api, room);
  const logger = recorder();
  const app = new App({ logger }).websocket(
    "/",
    channel(api, { open: (peer) => peer.join(room), calls: { price: () => ({ cents: 2 }) } }),
  );
  await using client = await connectChannel(app, "/", api);
  await assert.rejects(client.call("price"), { code: -32603 });
  assert.match(logger.lines.join(), /"price".*its own result/);
  await assert.rejects(events.emit("cents", [2]), /"cents".*its own result/);
  await assert.rejects(events.emit("parsed", "2"), /"parsed".*its own result/);
  await assert.rejects(events.emit("date", { when: new Date(5) }), /"date".*its own result/);
  await events.emit("tidy", { text: " a ", when: 5 });
  assert.deepEqual(await take(client.events("tidy"), 1), [{ text: "a", when: new Date(5), n: 1 }]);
});

Deno.test("a join that nobody awaits cannot end the process when its client has left", async () => {
  const { app, room, peers, logger } = setUp();
  await using client = await connectChannel(app, "/", api);
  await client.offline();
  peers[0].join(room);
  await turn();
  await assert.rejects(peers[0].join(room), { name: "WebSocketDisconnect" });
  assert.deepEqual(logger.lines, []);
});

Deno.test("whatever JSON would change is refused by its sender, on either end", async () => {
  const api = contract({
    calls: { echo: { input: z.unknown(), output: z.unknown() } },
    events: {
      any: z.unknown(),
      list: z.array(z.string().optional()),
      pair: z.object({ a: z.string().optional() }),
    },
  });
  const room = new Hub().room("a");
  const events = broadcaster(api, room);
  const app = new App().websocket(
    "/",
    channel(api, { open: (peer) => peer.join(room), calls: { echo: (value) => value } }),
  );
  await using client = await connectChannel(app, "/", api);
  await assert.rejects(events.emit("list", ["a", undefined]), /"list".*JSON/);
  const circle: unknown[] = [];
  circle.push(circle, circle);
  await assert.rejects(client.call("echo", circle), TypeError);
  await assert.rejects(events.emit("any", circle), TypeError);
  const changed = [
    NaN,
    -Infinity,
    [undefined],
    Array(1),
    () => {},
    new Map([[1, 2]]),
    new Set([1]),
  ];
  for (
    const value of [...changed, Uint8Array.of(1), /a/, new Error("a"), new Date(NaN), Symbol()]
  ) {
    for (const data of [value, [value], { deep: { value } }]) {
      await assert.rejects(events.emit("any", data), /"any".*JSON/);
      await assert.rejects(client.call("echo", data), /"echo".*JSON/);
    }
  }
  // Nothing would turn the text back into a date.
  await assert.rejects(events.emit("any", { at: new Date(5) }), /"any".*JSON/);
  assert.equal(await client.call("echo", new Date(5)), new Date(5).toISOString());

  class Point {
    x = 1;
  }
  await events.emit("pair", { a: undefined });
  await events.emit("any", [new Point(), null, Object.create(null)]);
  assert.deepEqual(await take(client.events(), 2), [
    { name: "pair", data: {} },
    { name: "any", data: [{ x: 1 }, null, {}] },
  ]);
});
