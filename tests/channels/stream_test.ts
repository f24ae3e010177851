import assert from "node:assert/strict";
import {
  App,
  channel,
  contract,
  dependency,
  Hub,
  RpcError,
  type StreamContext,
  withCursor,
} from "@hawser/hawser";
import { connect, connectChannel } from "@hawser/hawser/testing";
import { z } from "npm:zod@4.6.7";
import { BrokerError } from "../../src/brokers/errors.ts";
import { range, reaches, recorder, request, slowly, take, turn } from "./support.ts";

const api = contract({
  calls: { echo: { input: z.number(), output: z.number() } },
  streams: {
    once: { item: z.number() },
    resumed: { input: z.string().max(3), item: z.number(), resume: true },
    text: { item: z.string() },
    slow: { item: slowly<number>((n) => n % 2 ? undefined : turn()) },
  },
});

/** Every stream is served by `source`. */
function setUp(source: (context: StreamContext) => unknown, limits = {}) {
  const steps: string[] = [];
  const logger = recorder();
  const resource = dependency(function* () {
    try {
      yield;
    } finally {
      steps.push("teardown");
    }
  });
  const handler = (_: unknown, __: unknown, ___: unknown, context: StreamContext) =>
    source(context) as AsyncIterable<never>;
  const app = new App({ logger, guards: [resource] }).websocket(
    "/",
    channel(api, {
      ...limits,
      calls: { echo: (n) => n },
      streams: { once: handler, resumed: handler, text: handler, slow: handler },
    }),
  );
  return { app, steps, logger };
}

async function* count(to: number, from = 0) {
  for (let n = from; n < to; n++) yield withCursor(String(n), n);
}

/** Lets the server do all that it can. */
async function settle(client: { call(name: "echo", n: number): Promise<number> }) {
  for (let i = 0; i < 5; i++) assert.equal(await client.call("echo", i), i);
}

Deno.test("a stream yields every item in order, from any async iterable, with any schema", async () => {
  const sources = [
    () => count(2000),
    () => ReadableStream.from(range(0, 2000)),
    async () => count(await 2000),
  ];
  for (const source of sources) {
    await using client = await connectChannel(setUp(source).app, "/", api);
    assert.deepEqual(await Array.fromAsync(client.stream("once")), range(0, 2000));
  }
  await using client = await connectChannel(setUp(() => count(9)).app, "/", api);
  assert.deepEqual(await Array.fromAsync(client.stream("slow")), range(0, 9));
});

Deno.test("a loop that stops reading holds its source within the window, and calls go on", async () => {
  for (
    const [name, item, window] of [["once", 1, 512], ["text", "x".repeat(10_000), 16]] as const
  ) {
    let pulled = 0;
    const { app } = setUp(async function* () {
      while (true) yield (pulled++, item);
    }, { maxConcurrentCalls: 1, maxQueuedCalls: 0 });
    await using client = await connectChannel(app, "/", api);
    const items = client.stream(name);
    await take<unknown>(items, 1);
    await settle(client);
    assert.equal(pulled, window);
    await take<unknown>(items, 3 * window - 1);
    await settle(client);
    assert.equal(pulled, 4 * window);
  }
});

Deno.test("however a stream ends, its signal aborts and its finally runs before the teardown", async () => {
  for (const waits of ["for the window", "for its signal"]) {
    for (const how of ["break", "signal", "close", "drop", "shutdown"]) {
      const finished = Promise.withResolvers<void>();
      const { app, steps, logger } = setUp(async function* ({ signal }) {
        try {
          yield 1;
          if (waits === "for its signal") {
            await new Promise((r) => signal.addEventListener("abort", r));
          }
          while (true) yield 2;
        } finally {
          await turn();
          steps.push(`finally ${signal.aborted}`);
          finished.resolve();
        }
      });
      {
        await using client = await connectChannel(app, "/", api);
        const controller = new AbortController();
        const items = client.stream("once", undefined, { signal: controller.signal });
        await take(items, 1);
        await settle(client);
        assert.equal(app.stats().streams, 1);
        if (how === "break") await items.return!();
        if (how === "signal") controller.abort(new Error("Enough"));
        if (how === "close") client.close();
        if (how === "drop") await client.offline();
        if (how === "shutdown") {
          await Promise.all([
            app.shutdown(),
            reaches(client, "reconnecting").then(() => client.close()),
          ]);
        }
        await finished.promise;
        const rest = Array.fromAsync(items);
        if (how === "break") assert.deepEqual(await rest, []);
        else await assert.rejects(rest, how === "signal" ? /Enough/ : { name: "CallError" });
      }
      assert.deepEqual([steps.slice(0, 2), logger.lines], [["finally true", "teardown"], []], how);
      assert.equal(app.stats().streams, 0);
    }
  }
});

Deno.test("a ReadableStream is cancelled while a read waits, and also if it comes too late", async () => {
  for (const late of [false, true]) {
    const cancelled = Promise.withResolvers<void>();
    const { app, logger } = setUp(async ({ signal }) => {
      if (late) await new Promise((resolve) => signal.addEventListener("abort", resolve));
      return new ReadableStream({ cancel: () => cancelled.resolve() });
    });
    await using client = await connectChannel(app, "/", api);
    const items = client.stream("once");
    const next = items.next();
    await settle(client);
    await items.return!();
    await cancelled.promise;
    assert.deepEqual([(await next).done, logger.lines], [true, []]);
  }
});

Deno.test("a failure comes after the items before it, as a call's would", async () => {
  const cases: [() => unknown, object, RegExp][] = [
    [() => Promise.reject(new RpcError(7, "No", [1])), { code: 7, message: "No", data: [1] }, /^$/],
    [
      () => Promise.reject(new Error("secret")),
      { code: -32603, message: "Internal error" },
      /the stream "once" failed.*secret/s,
    ],
    [() => "not a number", { code: -32603 }, /breaks the contract/],
  ];
  for (const [last, expected, logged] of cases) {
    let returned = false;
    const { app, logger } = setUp(async function* () {
      try {
        yield* [1, 2];
        yield last();
      } finally {
        returned = true;
      }
    });
    await using client = await connectChannel(app, "/", api);
    const items = client.stream("once");
    assert.deepEqual(await take(items, 2), [1, 2]);
    await assert.rejects(items.next(), expected);
    assert.deepEqual([(await items.next()).done, returned], [true, true]);
    assert.match(logger.lines.join(), logged);
  }
});

Deno.test("a wrong input, source or item is an error, not an empty stream", async () => {
  const { app, logger } = setUp(() => [1]);
  await using client = await connectChannel(app, "/", api);
  await assert.rejects(client.stream("resumed", "too long").next(), { code: -32602 });
  await assert.rejects(client.stream("echo" as "once").next(), { code: -32601 });
  await assert.rejects(client.stream("once").next(), { code: -32603 });
  assert.match(logger.lines.join(), /expected an async iterable/);

  const older = contract({ streams: { once: { item: z.number().max(1) } } });
  await using strict = await connectChannel(setUp(() => count(Infinity)).app, "/", older);
  const items = strict.stream("once");
  assert.deepEqual(await take(items, 2), [0, 1]);
  await assert.rejects(items.next(), /"once" breaks the contract/);
});

Deno.test("after a drop a stream throws, and runs once, unless it resumes from its cursor", async () => {
  const cursors: unknown[] = [];
  const { app } = setUp((
    { cursor },
  ) => (cursors.push(cursor), count(2000, Number(cursor ?? -1) + 1)));
  // Without the contract's value, only the server knows which streams resume.
  await using client = await connectChannel(app, "/", undefined as unknown as typeof api);
  const [once, resumed] = [client.stream("once"), client.stream("resumed", "a")];
  await settle(client);
  await client.offline();
  assert.deepEqual(await take(once, 512), range(0, 512));
  await assert.rejects(once.next(), { name: "CallError", reason: "disconnected" });
  const first = await take(resumed, 700);
  client.reconnect();
  assert.deepEqual([...first, ...await Array.fromAsync(resumed)], range(0, 2000));
  assert.deepEqual([cursors.slice(0, 3), cursors.length], [[undefined, undefined, "511"], 4]);
});

Deno.test("drop after drop does not pile items up behind a loop that is not reading", async () => {
  let pulled = 0;
  const { app } = setUp(async function* ({ cursor }) {
    for await (const item of count(5000, Number(cursor ?? -1) + 1)) yield (pulled++, item);
  });
  await using client = await connectChannel(app, "/", api);
  const items = client.stream("resumed", "a");
  for (let i = 0; i < 5; i++) await settle(client), await client.offline();
  assert(pulled <= 1024, `${pulled} were pulled`);
  assert.deepEqual(await Array.fromAsync(items), range(0, 5000));
});

Deno.test("a stream that resumes outlasts an outage of the broker", async () => {
  const { app, logger } = setUp(async function* ({ cursor }) {
    yield* cursor ? count(4, Number(cursor) + 1) : count(2);
    if (!cursor) throw new BrokerError("Down");
  });
  await using client = await connectChannel(app, "/", api);
  assert.deepEqual([await Array.fromAsync(client.stream("resumed", "a")), logger.lines], [
    range(0, 4),
    [],
  ]);
});

Deno.test("a job that did not finish gives its items, and then the reason", async () => {
  await using hub = new Hub();
  const job = hub.job<number>("a");
  const { app } = setUp(({ cursor, signal }) => job.follow({ cursor, signal }));
  await using client = await connectChannel(app, "/", api);
  await assert.rejects(client.stream("once").next(), {
    name: "RpcError",
    data: { reason: "unknown" },
  });
  await job.start(async function* (signal) {
    yield 1;
    await new Promise((resolve) => signal.addEventListener("abort", resolve));
  });
  const items = client.stream("resumed", "a");
  assert.deepEqual(await take(items, 1), [1]);
  await client.offline(() => job.cancel());
  await assert.rejects(items.next(), { code: -32003, data: { reason: "cancelled" } });
});

Deno.test("more than maxStreams are refused as busy, until one is left", async () => {
  await using client = await connectChannel(
    setUp(() => count(Infinity), { maxStreams: 2 }).app,
    "/",
    api,
  );
  const [a, b, c] = range(0, 3).map(() => client.stream("once"));
  await assert.rejects(c.next(), { code: -32000 });
  await a.return!();
  assert.deepEqual([await take(client.stream("once"), 1), await take(b, 1)], [[0], [0]]);
});

Deno.test("a plain JSON-RPC caller gets one item a frame, and then the response", async () => {
  const { app } = setUp(({ cursor }) => count(2, Number(cursor ?? -1) + 1));
  await using ws = await connect(app, "/");
  const item = (params: object) => ({ jsonrpc: "2.0", method: "rpc.item", params });
  const end = (id: unknown) => ({ jsonrpc: "2.0", result: null, id });
  await ws.sendJson(request(1, "once"));
  assert.deepEqual(await take(ws.iterJson(), 3), [
    item({ id: 1, item: 0 }),
    item({ id: 1, item: 1 }),
    end(1),
  ]);
  await ws.sendJson(request("b", "rpc.stream", { name: "resumed", input: "a", cursor: "0" }));
  assert.deepEqual(await take(ws.iterJson(), 2), [
    item({ id: "b", item: 1, cursor: "1" }),
    end("b"),
  ]);
  for (const [name, cursor] of [["once", "0"], ["resumed", 0], ["resumed", "0".repeat(2000)]]) {
    await ws.sendJson(request(2, "rpc.stream", { name, input: "a", cursor }));
    assert.match(await ws.receiveText(), /-32602.*cursor/);
  }
});

Deno.test("a plain caller that does not read holds the source back by its socket", async () => {
  let pulled = 0;
  const { app } = setUp(async function* () {
    while (true) yield (pulled++, "x".repeat(10_000));
  });
  await using ws = await connect(app, "/");
  await ws.sendJson(request(1, "text"));
  await turn();
  await turn();
  assert(pulled > 0 && pulled < 200, `${pulled} were pulled`);
  assert.equal((await take(ws.iterText(), 500)).length, 500);
});

Deno.test("a generator for a call, and a wrong stream or map, fail at start-up", async () => {
  const one = contract({ calls: { a: {} } });
  const item = z.number();
  const handlers = { a: () => new ReadableStream() };
  const cases: [() => unknown, RegExp][] = [
    // @ts-expect-error: a call cannot yield
    [() => channel(one, { calls: { async *a() {} } }), /"a" cannot be a generator/],
    // @ts-expect-error: nor this way
    [() => channel(one, { calls: { *a(_input, _peer) {} } }), /"a" cannot be a generator/],
    [() => channel(contract({ streams: { a: { item } } }), {}), /the stream "a" has no handler/],
    [
      () =>
        channel(contract({ calls: { a: {} }, streams: { a: { item } } }), {
          calls: handlers,
          streams: handlers,
        }),
      /"a" is used twice/,
    ],
    [
      () =>
        channel(contract({ streams: { a: {} as { item: typeof item } } }), { streams: handlers }),
      /"a" has no schema/,
    ],
    [() => contract({ maps: { a: { value: item, resume: true } } }), /"a".*input\?, value/],
  ];
  for (const [make, message] of cases) assert.throws(make, message);

  const logger = recorder();
  const app = new App({ logger }).websocket(
    "/",
    channel(one, { calls: { a: (): unknown => count(1) } }),
  );
  await using client = await connectChannel(app, "/", one);
  await assert.rejects(client.call("a"), { code: -32603 });
  assert.match(logger.lines.join(), /with a generator/);
});
