import assert from "node:assert/strict";
import { App, channel, contract, Hub, RpcError } from "@hawser/hawser";
import { connect as connectClient } from "@hawser/hawser/client";
import { connect, connectChannel } from "@hawser/hawser/testing";
import { z } from "npm:zod@4.6.7";
import { engines } from "../support/engines.ts";
import { needs } from "../support/needs.ts";
import { behindProxy, range, recorder, request, shows, slowly, take, turn } from "./support.ts";

const api = contract({
  calls: { set: { input: z.tuple([z.string(), z.unknown()]) } },
  maps: {
    any: { input: z.string().optional(), value: z.unknown() },
    people: { value: z.object({ name: z.string() }) },
    slow: { value: slowly<number>((n) => n % 2 ? undefined : turn()) },
  },
});

function setUp() {
  const hub = new Hub();
  const [map, room] = [hub.map("a"), hub.room("a")];
  const logger = recorder();
  const guard = { refuses: false, asked: 0 };
  const app = new App({ logger }).websocket(
    "/",
    channel(api, {
      open(peer) {
        const name = peer.ws.queryParams.get("name");
        if (name) return peer.join(room, { id: name, info: { name, email: "secret" } });
      },
      calls: { set: ([key, value]) => map.set(key, value) },
      maps: {
        any() {
          guard.asked++;
          if (guard.refuses) throw new RpcError(-32002, "No");
          return map;
        },
        people: () => room,
        slow: () => map,
      },
    }),
  );
  return { app, map, room, logger, guard, [Symbol.asyncDispose]: () => hub.close() };
}

const live = ({ status }: { status: string }) => status === "live";

Deno.test("a store goes from loading to live, and each change is a new state", async () => {
  await using t = setUp();
  await t.map.set("__proto__", { constructor: 1 });
  await using client = await connectChannel(t.app, "/", api);
  const { get, subscribe } = client.watch("any");
  const seen: unknown[] = [];
  const states = new Set<unknown>();
  subscribe((state) => (states.add(state), seen.push([state.status, ...state.entries])));
  const first = await shows(client.watch("any"), live);
  // The change comes before the answer of the call that made it.
  await client.call("set", ["b", null]);
  assert.deepEqual([get().entries.get("b"), first.entries.size, get() === get()], [null, 1, true]);
  await t.map.delete("__proto__");
  await shows(client.watch("any"), ({ entries }) => entries.size === 1);
  const proto = ["__proto__", { constructor: 1 }];
  assert.deepEqual(seen, [["loading"], ["live", proto], ["live", proto, ["b", null]], ["live", [
    "b",
    null,
  ]]]);
  assert.deepEqual([states.size, t.guard.asked], [4, 1]);
});

Deno.test("it opens with its first subscriber, and closes after its last", async () => {
  await using t = setUp();
  await using client = await connectChannel(t.app, "/", api);
  const store = client.watch("any");
  const open =
    async () => (await client.call("set", ["a", 1]), await turn(), t.app.stats().watches ?? 0);
  assert.equal(await open(), 0);
  // As React's strict mode does.
  store.subscribe(() => {})();
  const stops = [store.subscribe(() => {}), store.subscribe(() => {})];
  assert.deepEqual([await open(), t.guard.asked], [1, 1]);
  stops[0]();
  assert.equal(await open(), 1);
  stops[1]();
  assert.deepEqual([await open(), store.get().status], [0, "stale"]);
  await t.map.set("b", 2);
  assert.deepEqual([...(await shows(store, live)).entries.keys()], ["a", "b"]);
});

Deno.test("it is stale while offline, and then a key that was deleted meanwhile is gone", async () => {
  await using t = setUp();
  await Promise.all([t.map.set("a", 1), t.map.set("b", 1)]);
  await using client = await connectChannel(t.app, "/", api);
  const store = client.watch("any");
  await shows(store, live);
  await client.offline(async () => {
    assert.equal((await shows(store, ({ status }) => status === "stale")).entries.size, 2);
    await Promise.all([t.map.delete("a"), t.map.set("b", 2)]);
  });
  assert.deepEqual([...(await shows(store, live)).entries], [["b", 2]]);
  client.close();
  assert.equal(
    ((await shows(store, ({ status }) => status === "failed")).error as Error).name,
    "CallError",
  );
  client.reconnect();
  assert.equal((await shows(store, live)).error, undefined);
});

Deno.test("a refused watch fails, and shows nothing", async () => {
  await using t = setUp();
  await t.map.set("a", "secret");
  t.guard.refuses = true;
  await using client = await connectChannel(t.app, "/", api);
  for (const [input, code] of [["a", -32002], [1, -32602]] as const) {
    const { entries, error } = await shows(
      client.watch("any", input as string),
      (s) => s.status === "failed",
    );
    assert.deepEqual([entries.size, (error as RpcError).code], [0, code]);
  }
});

Deno.test("a room stands in for a map, and only what the schema keeps is sent", async () => {
  await using t = setUp();
  await using client = await connectChannel(t.app, "/?name=a", undefined as unknown as typeof api);
  const store = client.watch("people");
  {
    await using _other = await connectChannel(t.app, "/?name=b", api);
    const { entries } = await shows(store, ({ entries }) => entries.size === 2);
    assert.deepEqual([...entries], [["a", { name: "a" }], ["b", { name: "b" }]]);
  }
  await shows(store, ({ entries }) => !entries.has("b"));
});

Deno.test("a value that breaks the contract is left out, and both ends are told", async () => {
  await using t = setUp();
  const errors: unknown[] = [];
  await using client = await connectChannel(t.app, "/?name=a", api, {
    onError: (e) => errors.push(e),
  });
  t.app.websocket("/plain", async (ws) => {
    await ws.accept();
    await t.room.join(ws, { id: "b", info: { name: 1 } });
    await ws.sendText("joined");
    await ws.closed;
  });
  await using plain = await connect(t.app, "/plain");
  await plain.receiveText();
  assert.deepEqual([...(await shows(client.watch("people"), live)).entries.keys()], ["a"]);
  assert.match(errors.join(), /"people" breaks the contract.*"b"/);
  assert.match(t.logger.lines.join(), /left a value out of the map "people"/);
});

Deno.test("two watches of one map, a large snapshot and async schemas all end equal to it", async () => {
  await using t = setUp();
  await Promise.all(range(0, 3000).map((n) => t.map.set(`${n}`.padEnd(100), n)));
  await using client = await connectChannel(t.app, "/", api);
  const stores = [client.watch("any", "a"), client.watch("any", "b"), client.watch("slow")];
  // A snapshot that takes many messages shows only when it is whole.
  for (const store of stores) assert.equal((await shows(store, live)).entries.size, 3000);
  for (const n of range(0, 300)) await t.map.set(`${n % 7}`, n), n % 3 || await turn();
  await t.map.set("end", 1);
  for (const store of stores) {
    const { entries } = await shows(store, ({ entries }) => entries.has("end"));
    assert.deepEqual(entries, new Map(await t.map.entries()));
  }
});

Deno.test("a plain JSON-RPC caller gets a snapshot and changes, until it cancels", async () => {
  await using t = setUp();
  await t.map.set("a", 1);
  await using ws = await connect(t.app, "/");
  const params = async () => (await ws.receiveJson<{ params: unknown }>()).params;
  await ws.sendJson(request(1, "any"));
  assert.deepEqual(await params(), { id: 1, entries: [["a", 1]], snapshot: true });
  await ws.sendJson(request(1, "any"));
  assert.match(await ws.receiveText(), /-32600.*not in use/);
  await t.map.delete("a");
  assert.deepEqual(await params(), { id: 1, entries: [["a"]] });
  await ws.sendJson(request(undefined, "rpc.cancel", { id: 1 }));
  assert.match(await ws.receiveText(), /-32001/);
});

Deno.test("a watcher that is behind is not owed every key that came and went", async () => {
  await using t = setUp();
  await using ws = await connect(t.app, "/", { protocols: "hawser.v1" });
  await ws.sendJson(request(1, "rpc.watch", { name: "any" }));
  await ws.receiveText();
  for (const n of range(0, 140)) await t.map.set("a", n), await turn();
  const sent = t.app.stats().messages.sent;
  assert(sent <= 130, `${sent} were sent`);
  await take(ws.iterText(), sent - 1);
  for (const n of range(0, 5000)) await t.map.set(`${n}`, n), await t.map.delete(`${n}`);
  await turn();
  await ws.sendJson(request(undefined, "rpc.ack", { id: 1 }));
  const { params } = await ws.receiveJson<{ params: { snapshot: boolean; entries: unknown } }>();
  assert.deepEqual([params.snapshot, params.entries], [true, [["a", 139]]]);
});

for (const engine of engines) {
  needs()(
    `${engine.name}: 200,000 writes behind a stalled link queue nothing, and end right`,
    async () => {
      await using t = setUp();
      await using link = await behindProxy(engine, t.app);
      await using client = connectClient(link.url, api);
      const store = client.watch("any");
      await shows(store, live);
      let updates = 0;
      store.subscribe(() => updates++);
      link.proxy.stall();
      for (let n = 0; n < 200_000; n++) {
        await t.map.set(`${n % 50}`, n);
        if (n % 500 === 0) await turn();
      }
      const { bytes, queuedBytes } = t.app.stats();
      assert(
        bytes.sent < 200_000 && queuedBytes === 0,
        `${bytes.sent} sent, ${queuedBytes} queued`,
      );
      link.proxy.restore();
      const { entries } = await shows(
        store,
        ({ entries }) => entries.get("49") === 199_999 && entries.get("0") === 199_950,
      );
      assert.deepEqual(entries, new Map(await t.map.entries()));
      assert.deepEqual([link.proxy.accepted, updates < 140], [1, true]);
    },
  );
}
