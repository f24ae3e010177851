/** The server as a client that knows only JSON-RPC 2.0 sees it. */

import assert from "node:assert/strict";
import { App, channel, contract, RpcError, WebSocketException } from "@hawser/hawser";
import { connect, DenialError } from "@hawser/hawser/testing";
import { z } from "npm:zod@4.6.7";
import { recorder, request } from "./support.ts";

const api = contract({
  calls: {
    subtract: { input: z.tuple([z.number(), z.number()]), output: z.number() },
    greet: { input: z.object({ user: z.object({ name: z.string() }) }), output: z.string() },
    shout: { input: z.string(), output: z.string() },
    note: { input: z.string() },
    profile: { output: z.object({ name: z.string() }) },
    fail: { input: z.string(), output: z.unknown() },
    lie: { output: z.number() },
  },
});

function setUp() {
  const logger = recorder();
  const notes: string[] = [];
  const app = new App({ logger }).websocket(
    "/",
    channel(api, {
      maxBatch: 6,
      calls: {
        subtract: ([a, b]) => a - b,
        greet: ({ user }) => Promise.resolve(`Hello, ${user.name}`),
        shout: (text) => text.toUpperCase(),
        note: (text) => notes.push(text),
        profile: () => ({ name: "a", password: "secret" }),
        fail(how) {
          if (how === "own") throw new RpcError(404, "No such order", { id: 7 });
          if (how === "close") throw new WebSocketException(4403, "Withdrawn");
          if (how === "bad data") throw new RpcError(1, "secret", 1n);
          if (how === "changed data") throw new RpcError(1, "secret", [undefined]);
          if (how === "bad result") return 1n;
          if (how === "nothing") throw undefined;
          throw Object.assign(new Error("secret"), { code: 5 });
        },
        lie: () => "secret" as never,
      },
    }),
  );
  return { app, logger, notes };
}

// deno-lint-ignore no-explicit-any
async function ask(app: App, message: unknown): Promise<any> {
  await using ws = await connect(app, "/");
  await (typeof message === "string" ? ws.sendText(message) : ws.sendJson(message));
  const reply = await ws.receiveJson();
  // The connection goes on, and nothing else was sent.
  await ws.sendJson(request("next", "rpc.ping"));
  assert.deepEqual(await ws.receiveJson(), { jsonrpc: "2.0", result: null, id: "next" });
  return reply;
}

Deno.test("parameters go by name or by position, and any id comes back as it went", async () => {
  const { app } = setUp();
  for (const id of [0, -1, 1.5, "", 'a"b', null]) {
    const reply = await ask(app, { ...request(1, "subtract", [42, 23]), id });
    assert.deepEqual(reply, { jsonrpc: "2.0", result: 19, id });
  }
  assert.equal((await ask(app, request(1, "greet", { user: { name: "a" } }))).result, "Hello, a");
  assert.equal((await ask(app, request(1, "shout", ["a"]))).result, "A");
});

Deno.test("only what the output schema keeps is sent", async () => {
  const { app } = setUp();
  assert.deepEqual((await ask(app, request(1, "profile"))).result, { name: "a" });
  assert.equal((await ask(app, request(1, "note", ["a"]))).result, null);
});

Deno.test("a bad message gets the standard error, which names the field", async () => {
  const { app, logger } = setUp();
  const cases: [message: unknown, code: number, id: unknown, path: string][] = [
    ['{"jsonrpc": "2.0", "method": "foobar, "params": "bar", "baz]', -32700, null, ""],
    ["", -32700, null, ""],
    ["[".repeat(200) + "]".repeat(200), -32700, null, ""],
    [[], -32600, null, ""],
    [Array(7).fill(request(1, "profile")), -32600, null, ""],
    [null, -32600, null, ""],
    [{ jsonrpc: "2.0", method: 1, params: "bar" }, -32600, null, "method"],
    [{ jsonrpc: "1.0", method: "profile", id: 1 }, -32600, 1, "jsonrpc"],
    [{ jsonrpc: "2.0", method: "profile", id: {} }, -32600, null, "id"],
    [request(1, "shout", "a"), -32600, 1, "params"],
    [request(1, "shout", null), -32600, 1, "params"],
    [request(1, "greet", { user: { name: 1 } }), -32602, 1, "user.name"],
    [request(1, "greet"), -32602, 1, ""],
    [request(1, "rpc.cancel"), -32602, 1, "id"],
  ];
  for (const method of ["nope", "constructor", "__proto__", "toString", "rpc.hello", ""]) {
    cases.push([request(1, method), -32601, 1, "method"]);
  }
  for (const [message, ...expected] of cases) {
    const { error, id } = await ask(app, message);
    assert.deepEqual([error.code, id, error.data.issues[0].path], expected);
  }
  assert.deepEqual(logger.lines, []);
});

Deno.test("an RpcError keeps its code; any other error is logged and not shown", async () => {
  const { app, logger } = setUp();
  assert.deepEqual((await ask(app, request(1, "fail", ["own"]))).error, {
    code: 404,
    message: "No such order",
    data: { id: 7 },
  });
  assert.deepEqual(logger.lines, []);
  const faults = ["other", "bad data", "bad result", "nothing", "changed data"].map((h) =>
    request(1, "fail", [h])
  );
  for (const message of [...faults, request(1, "lie")]) {
    assert.deepEqual((await ask(app, message)).error, { code: -32603, message: "Internal error" });
  }
  assert.equal(logger.lines.length, 6);
  assert.match(logger.lines[0], /the call "fail" failed.*secret/s);
  assert.match(logger.lines[5], /"lie", which breaks the contract/);
});

Deno.test("a WebSocketException in a call closes the connection", async () => {
  await using ws = await connect(setUp().app, "/");
  await ws.sendJson(request(1, "fail", ["close"]));
  assert.deepEqual(await ws.closed, { code: 4403, reason: "Withdrawn" });
});

Deno.test("a batch gets one array, with nothing for its notifications", async () => {
  const { app, notes } = setUp();
  const replies = await ask(app, [
    request("1", "greet", { user: { name: "a" } }),
    request(undefined, "note", ["seen"]),
    request("2", "subtract", [42, 23]),
    { foo: "boo" },
    request("5", "nope"),
    [request("6", "profile")],
  ]);
  assert.deepEqual(
    // deno-lint-ignore no-explicit-any
    replies.map((reply: any) => `${reply.id} ${reply.result ?? reply.error.code}`).sort(),
    ["1 Hello, a", "2 19", "5 -32601", "null -32600", "null -32600"],
  );
  assert.deepEqual(notes, ["seen"]);
  assert.equal((await ask(app, [request(1, "profile")])).length, 1);
});

Deno.test("notifications and stray responses are never answered, not even with an error", async () => {
  const { app, notes } = setUp();
  await using ws = await connect(app, "/");
  await ws.sendJson([request(undefined, "note", ["a"]), request(undefined, "note", ["b"])]);
  await ws.sendJson(request(undefined, "nope"));
  await ws.sendJson(request(undefined, "note", [1]));
  await ws.sendJson(request(undefined, "fail", ["own"]));
  await ws.sendJson({ jsonrpc: "2.0", result: 1, id: 1 });
  await ws.sendJson(request(1, "shout", ["a"]), { mode: "binary" });
  await ws.sendJson(request(2, "shout", ["b"]));
  assert.deepEqual(await ws.receiveJson(), { jsonrpc: "2.0", result: "A", id: 1 });
  assert.deepEqual(await ws.receiveJson(), { jsonrpc: "2.0", result: "B", id: 2 });
  assert.deepEqual(notes, ["a", "b"]);
});

Deno.test("the subprotocol names the version", async () => {
  const { app } = setUp();
  const offers = { "hawser.v2,hawser.v1": "hawser.v1", "jsonrpc": "jsonrpc", "other": undefined };
  for (const [offer, chosen] of Object.entries(offers)) {
    await using ws = await connect(app, "/", { protocols: offer.split(",") });
    assert.equal(ws.subprotocol, chosen);
  }
  const denied = await connect(app, "/", { protocols: "hawser.v2" }).catch((error) => error);
  assert(denied instanceof DenialError);
  assert.equal(denied.response.status, 400);
  assert.match(await denied.response.text(), /hawser\.v1/);
});

Deno.test("a hello is answered with the limits, and only as the first frame", async () => {
  const { app } = setUp();
  await using ws = await connect(app, "/", { protocols: "hawser.v1" });
  await ws.sendJson(request(1, "rpc.hello"));
  const result = { maxBatch: 6, maxPending: 1056, maxBytes: 16 * 1024 * 1024 };
  assert.deepEqual(await ws.receiveJson(), { jsonrpc: "2.0", result, id: 1 });
  await ws.sendJson(request(2, "rpc.hello"));
  assert.match(await ws.receiveText(), /-32601/);

  await using bad = await connect(app, "/", { protocols: "hawser.v1" });
  await bad.sendJson(request(1, "rpc.hello", { positions: null }));
  assert.match(await bad.receiveText(), /-32602.*positions/);
  await bad.sendJson(request(2, "shout", ["a"]));
  assert.match(await bad.receiveText(), /"A"/);
});

Deno.test("a wrong contract or option fails at start-up, by name", () => {
  const one = contract({ calls: { a: {} } });
  const calls = { a() {} };
  const cases: [() => unknown, RegExp][] = [
    [() => contract({ calls: { "rpc.a": {} } }), /"rpc\.a".*reserves/],
    [() => contract({ calls: { a: z.string() as never } }), /"a".*input\?, output\?/],
    [() => contract({ calls: { a: { input: {} as never } } }), /"a\.input".*Standard Schema/],
    [() => contract({ events: { a: undefined as never } }), /"a".*Standard Schema/],
    [() => channel({} as typeof one, { calls }), /not a contract/],
    [() => channel(one, { calls: {} as never }), /"a" has no handler/],
    [() => channel(contract({ calls: { toString: {} } }), { calls: {} }), /no handler/],
    [() => channel(one, { calls: { ...calls, b() {} } as never }), /no call "b"/],
    [() => channel(one, { calls, open: 1 as never }), /open/],
    [() => channel(one, { calls, maxBatch: 0 }), /maxBatch/],
    [() => channel(one, { calls, maxConcurrentCalls: 1.5 }), /maxConcurrentCalls/],
    [() => channel(one, { calls, maxQueuedCalls: -1 }), /maxQueuedCalls/],
    [() => channel(one, { calls, onOpen() {} } as never), /onOpen/],
    [() => new RpcError(1.5, "a"), /integer/],
  ];
  for (const [make, message] of cases) assert.throws(make, message);
});

Deno.test("a short list of params is the list, if only that fits", async () => {
  const output = z.unknown();
  const inputs = {
    list: z.array(z.number()),
    optional: z.array(z.number()).optional(),
    either: z.union([z.number(), z.array(z.number())]),
    one: z.tuple([z.string()]),
  };
  const calls = Object.entries(inputs).map(([name, input]) => [name, { input, output }] as const);
  const echo = Object.fromEntries(calls.map(([name]) => [name, (value: unknown) => value]));
  const app = new App().websocket(
    "/",
    channel(contract({ calls: Object.fromEntries(calls) }), { calls: echo }),
  );
  const cases: [method: string, params: unknown, result: unknown][] = [
    ["list", [1, 2, 4], [1, 2, 4]],
    ["list", [5], [5]],
    ["list", [], []],
    ["list", [[5]], [5]],
    ["list", [[]], []],
    ["optional", [], null],
    ["either", [5], 5],
    ["one", ["a"], ["a"]],
  ];
  for (const [method, params, result] of cases) {
    assert.deepEqual((await ask(app, request(1, method, params))).result, result);
  }
  assert.equal((await ask(app, request(1, "list", ["a"]))).error.data.issues[0].path, "0");
});
