import assert from "node:assert/strict";
import { App, channel, contract, HttpException, type Peer } from "@hawser/hawser";
import { connectChannel } from "@hawser/hawser/testing";
import { z } from "npm:zod@4.6.7";
import { range, recorder, take, turn } from "../channels/support.ts";

const api = contract({
  calls: { echo: { input: z.number(), output: z.number() }, hang: {} },
  events: { n: z.number(), extra: z.number() },
});

function setUp() {
  const ran: unknown[] = [];
  let latest: Peer<typeof api>;
  const app = new App().websocket(
    "/",
    channel(api, {
      open: (peer) => latest = peer,
      calls: {
        echo: (n) => (ran.push(n), n),
        hang: (_, peer) => (ran.push("hang"), peer.ws.closed),
      },
    }),
  );
  async function emit(values: number[], name: "n" | "extra" = "n") {
    for (const n of values) latest.emit(name, n);
    await turn();
    await turn();
  }
  return { app, ran, emit };
}

Deno.test("offline calls wait in a bounded queue, under their timeout", async () => {
  const { app, ran } = setUp();
  await using client = await connectChannel(app, "/", api, { maxQueuedCalls: 2 });
  const statuses: string[] = [];
  client.onStatus((status) => statuses.push(status));
  let queued: Promise<number>[] = [];
  await client.offline(async () => {
    const outcome = "not sent";
    await assert.rejects(client.call("echo", 0, { timeout: 5 }), { reason: "timeout", outcome });
    queued = [client.call("echo", 1), client.call("echo", 2)];
    await assert.rejects(client.call("echo", 3), { reason: "queue full", outcome });
  });
  assert.deepEqual([await Promise.all(queued), ran], [[1, 2], [1, 2]]);
  assert.deepEqual(statuses, ["reconnecting", "open"]);
});

Deno.test("a call in flight when the link drops has an unknown outcome, and is not repeated", async () => {
  const { app, ran } = setUp();
  await using client = await connectChannel(app, "/", api);
  const rejected = assert.rejects(client.call("hang"), {
    name: "CallError",
    message: /"hang".*outcome unknown/,
    reason: "disconnected",
    outcome: "unknown",
  });
  await client.call("echo", 1);
  await client.offline();
  await rejected;
  await client.call("echo", 2);
  assert.deepEqual(ran, ["hang", 1, 2]);
});

Deno.test("each call times out by its own deadline", async () => {
  await using client = await connectChannel(setUp().app, "/", api);
  const order: number[] = [];
  const hang = (timeout: number) =>
    client.call("hang", undefined, { timeout }).catch(() => order.push(timeout));
  hang(Infinity);
  hang(600_000);
  await Promise.all([hang(1), hang(20)]);
  await hang(5);
  assert.deepEqual(order, [1, 20, 5]);
});

Deno.test("closing settles every call, and ends every loop after its events", async () => {
  const { app, emit } = setUp();
  await using client = await connectChannel(app, "/", api);
  const events = client.events("n");
  const waiting = client.events("extra").next();
  const sent = assert.rejects(client.call("hang"), { reason: "closed", outcome: "unknown" });
  await emit([1, 2]);
  const unsent = assert.rejects(client.call("echo", 1), { reason: "closed", outcome: "not sent" });
  client.close(4000, "Bye");
  await Promise.all([sent, unsent]);
  await assert.rejects(client.call("echo", 1), { reason: "closed", outcome: "not sent" });
  assert.deepEqual([await Array.fromAsync(events), (await waiting).done], [[1, 2], true]);
  assert.deepEqual(await client.closed, { code: 4000, reason: "Bye" });
});

Deno.test("leaving a loop loses nothing, and every listener gets every event", async () => {
  const { app, emit } = setUp();
  await using client = await connectChannel(app, "/", api);
  await emit([1, 2, 3]);
  for await (const n of client.events("n")) if (n === 2) break;
  const controller = new AbortController();
  const { signal } = controller;
  const heard: number[] = [];
  client.on("n", (n) => heard.push(n), { signal });
  await turn();
  const events = client.events("n", { signal });
  await emit([4]);
  assert.deepEqual(await take(events, 1), [4]);
  const next = events.next();
  controller.abort();
  await emit([5]);
  assert.deepEqual([heard, (await next).done], [[3, 4], true]);
  assert.deepEqual(await take(client.events("n"), 1), [5]);
});

Deno.test("events that nobody reads are bounded, and dropping them is a gap", async () => {
  const { app, emit } = setUp();
  await using client = await connectChannel(app, "/", api, { maxBufferedEvents: 3 });
  const gaps: unknown[] = [];
  client.onGap((gap) => gaps.push(gap));
  await emit(range(0, 8));
  assert.equal(gaps.length, 0);
  const events = client.events("n");
  assert.deepEqual([gaps, await take(events, 2)], [[{ event: "n" }], [6, 7]]);
  await emit(range(8, 12));
  assert.deepEqual([gaps.length, await take(events, 1)], [2, [11]]);
});

Deno.test("the client checks what it gets against its own contract", async () => {
  const { app, emit } = setUp();
  const older = contract({
    calls: { echo: { input: z.number(), output: z.number().max(1) } },
    events: { n: z.number().max(1) },
  });
  const errors: unknown[] = [];
  await using client = await connectChannel(app, "/", older, { onError: (e) => errors.push(e) });
  await assert.rejects(client.call("echo", 2), /"echo" breaks the contract/);
  await emit([1], "extra");
  await emit([2, 1]);
  assert.deepEqual(await take(client.events("n"), 1), [1]);
  assert.equal(errors.length, 1);
  assert.match(errors.join(), /"n" breaks the contract/);
});

Deno.test("a wrong option is refused by name", async () => {
  const { app } = setUp();
  for (const name of ["timeout", "maxQueuedCalls", "maxBufferedEvents"]) {
    await assert.rejects(connectChannel(app, "/", api, { [name]: -1 }), new RegExp(`"${name}"`));
  }
});

Deno.test("a listener that closes the client hears no more of that frame", async () => {
  const { app, emit } = setUp();
  await using client = await connectChannel(app, "/", api);
  const heard: number[] = [];
  client.on("n", (n) => (heard.push(n), client.close()));
  await emit([1, 2, 3]);
  assert.deepEqual(heard, [1]);
});

Deno.test("a call that a close has ended tells which close", async () => {
  const open = () => Promise.reject(new HttpException(403, "Not a member"));
  const app = new App().websocket("/", channel(contract({}), { open }));
  await using client = await connectChannel(app, "/", api);
  await assert.rejects(client.call("echo", 1), { cause: { code: 4403, reason: "Not a member" } });
});

Deno.test("options in the place of the contract are refused", async () => {
  await assert.rejects(connectChannel(setUp().app, "/", { token: "a" } as never), /contract/);
});

Deno.test("events keep their order across names, for listeners and for one loop", async () => {
  const { app, emit } = setUp();
  await using client = await connectChannel(app, "/", api);
  const mixed = async () => {
    for (const n of range(0, 4)) await emit([n], n % 2 ? "extra" : "n");
  };
  await mixed();
  const heard: number[] = [];
  const stops = (["n", "extra"] as const).map((name) => client.on(name, (n) => heard.push(n)));
  await turn();
  assert.deepEqual(heard, range(0, 4));
  for (const stop of stops) stop();

  await mixed();
  for await (const event of client.events()) {
    assert.deepEqual(event, { name: "n", data: 0 });
    break;
  }
  const all = client.events({ signal: new AbortController().signal });
  client.close();
  assert.deepEqual((await Array.fromAsync(all)).map(({ name, data }) => name + data), [
    "extra1",
    "n2",
    "extra3",
  ]);
});

Deno.test("a listener that is added by another still hears its events in order", async () => {
  const { app, emit } = setUp();
  await using client = await connectChannel(app, "/", api);
  await emit([0], "extra");
  await emit([1]);
  await emit([2], "extra");
  await emit([3]);
  const heard: number[] = [];
  client.on("n", (n) => {
    heard.push(n);
    if (n === 1) client.on("extra", (n) => heard.push(n));
  });
  await turn();
  assert.deepEqual(heard, [1, 0, 2, 3]);
});

Deno.test("notify is dropped while offline or behind, keeps its place among calls, and never throws", async () => {
  const { app, ran } = setUp();
  const errors: unknown[] = [];
  await using client = await connectChannel(app, "/", api, { onError: (e) => errors.push(e) });
  await client.offline(() => range(0, 1000).forEach((n) => client.notify("echo", n)));
  const first = client.call("echo", 1);
  client.notify("echo", 2);
  client.notify("echo", NaN);
  await Promise.all([first, client.call("echo", 3)]);
  assert.deepEqual([ran.splice(0), errors.length], [[1, 2, 3], 1]);
  for (const n of range(0, 5000)) client.notify("echo", n);
  await client.call("echo", -1);
  assert.deepEqual(ran.splice(0), [...range(0, 511), -1]);
  await turn();
  client.notify("echo", 4);
  await client.call("echo", 5);
  assert.deepEqual(ran, [4, 5]);
  client.close();
  client.notify("echo", 6);
});

Deno.test("notifications that find no room are dropped and logged, and calls still run", async () => {
  const logger = recorder();
  const calls = {
    echo: (n: number) => n,
    hang: (_: unknown, peer: Peer<typeof api>) => peer.ws.closed,
  };
  const app = new App({ logger }).websocket(
    "/",
    channel(api, { calls, maxConcurrentCalls: 2, maxQueuedCalls: 0 }),
  );
  await using client = await connectChannel(app, "/", api);
  client.notify("hang");
  client.notify("hang");
  for (const n of range(0, 5)) client.notify("echo", n);
  await assert.rejects(client.call("echo", 1, { timeout: 20 }), { reason: "timeout" });
  assert.deepEqual([client.status, logger.lines.length], ["open", 1]);
  assert.match(logger.lines[0], /dropping notifications.*maxQueuedCalls/);
});

Deno.test("what a loop leaves unread goes to a listener that it added", async () => {
  const { app, emit } = setUp();
  await using client = await connectChannel(app, "/", api);
  await emit([0], "extra");
  await emit([1, 2, 3]);
  const heard: number[] = [];
  for await (const _ of client.events()) {
    client.on("n", (n) => heard.push(n));
    break;
  }
  await emit([4]);
  assert.deepEqual(heard, [1, 2, 3, 4]);
});

Deno.test("a status listener can notify as soon as the client is open", async () => {
  const { app, ran } = setUp();
  await using client = await connectChannel(app, "/", api);
  client.onStatus((status) => status === "open" && client.notify("echo", 1));
  await client.offline();
  await client.call("echo", 2);
  assert.deepEqual(ran, [1, 2]);
});
