/** What happens on a new connection, and in which order. */

import assert from "node:assert/strict";
import { App, bearerToken, broadcaster, channel, contract, Hub, RpcError } from "@hawser/hawser";
import {
  type Client,
  type ClientOptions,
  connect,
  ReconnectingSocket,
} from "@hawser/hawser/client";
import { connectChannel } from "@hawser/hawser/testing";
import { z } from "npm:zod@4.6.7";
import { behindProxy, range, reaches, shows, take, turn } from "../channels/support.ts";
import { engines } from "../support/engines.ts";
import { needs } from "../support/needs.ts";

const api = contract({
  calls: { join: { input: z.string() }, say: { input: z.string() }, token: { output: z.string() } },
  events: { said: z.string() },
  streams: { members: { item: z.number() } },
  maps: { all: { value: z.number() } },
});

/** `join` takes its time, and the rest is refused until it has ended. */
function setUp(limits = {}) {
  const hub = new Hub({ history: {} });
  const events = broadcaster(api, hub.room("a"));
  const app = new App(limits).websocket(
    "/",
    { deps: { token: bearerToken() } },
    channel(api, {
      calls: {
        async join(name, peer) {
          await turn();
          await peer.join(hub.room(name));
          peer.ws.state.joined = true;
        },
        say(text, peer) {
          if (!peer.ws.state.joined) throw new RpcError(403, "Join first");
          return events.emit("said", text);
        },
        token: (_, __, { token }) => token,
      },
      streams: { members: (_, peer) => ReadableStream.from(peer.ws.state.joined ? [1] : []) },
      maps: { all: () => hub.map("a") },
    }),
  );
  return { app, events, hub };
}

for (const engine of engines) {
  const test = (name: string, fn: () => Promise<void>) => needs()(`${engine.name}: ${name}`, fn);

  for (const how of ["a status listener", "setup", "a setup that takes no argument"]) {
    test(`what was queued offline waits for the rejoin by ${how}`, async () => {
      await using link = await behindProxy(engine, setUp().app);
      const setups: Record<string, ClientOptions<typeof api>["setup"]> = {
        "setup": async ({ call }) => (await turn(), await call("token"), await call("join", "a")),
        "a setup that takes no argument":
          async () => (await turn(), await client.call("join", "a")),
      };
      const client: Client<typeof api> = connect(link.url, api, {
        token: "a",
        minDelay: 1,
        setup: setups[how],
      });
      await using _ = client;
      if (!setups[how]) client.onStatus((status) => status === "open" && client.call("join", "a"));
      await client.call("say", "0");
      link.proxy.cut();
      await reaches(client, "reconnecting");
      const queued = [client.call("say", "1"), Array.fromAsync(client.stream("members"))];
      await reaches(client, "open");
      assert.deepEqual(await Promise.all([...queued, client.call("say", "2")]), [
        undefined,
        [1],
        undefined,
      ]);
      assert.deepEqual(await take(client.events("said"), 3), ["0", "1", "2"]);
    });
  }

  test("reconnect() takes fresh credentials in any status, and the room resumes", async () => {
    const { app, events } = setUp();
    await using link = await behindProxy(engine, app);
    let token = "first";
    const options = { token: () => token, minDelay: 3_600_000, maxDelay: 3_600_000 };
    await using client = connect(link.url, api, {
      ...options,
      setup: ({ call }) => call("join", "a"),
    });
    const leave = {
      connecting() {},
      open() {},
      reconnecting: () => link.proxy.cut(),
      closed: () => client.close(4000, "Signed out"),
    };
    for (const [status, reach] of Object.entries(leave)) {
      reach();
      await reaches(client, status as "open");
      if (status === "closed") assert.equal((await client.closed).code, 4000);
      token = status;
      client.reconnect();
      if (status !== "connecting") await events.emit("said", status);
      assert.equal(await client.call("token"), status);
    }
    assert.deepEqual(await take(client.events("said"), 3), ["open", "reconnecting", "closed"]);
    client.close();
    assert.equal((await client.closed).code, 1000);
  });

  test("the socket alone reconnects by hand, unless its signal has aborted", async () => {
    const app = new App().websocket("/", async (ws) => (await ws.accept(), await ws.closed));
    await using link = await behindProxy(engine, app);
    const controller = new AbortController();
    await using socket = new ReconnectingSocket(link.url, { signal: controller.signal });
    const seen: string[] = [];
    socket.onStatus((status) => seen.push(status));
    for (const before of [() => {}, () => socket.close(), () => controller.abort()]) {
      await reaches(socket, "open");
      before();
      socket.reconnect();
    }
    assert.equal(seen.join(), "open,reconnecting,open,closed,reconnecting,open,closed");
  });

  test("a server from before streams gives a clear error for them, and serves the rest", async () => {
    const app = new App().websocket("/", async (ws) => {
      await ws.accept({ subprotocol: "hawser.v1" });
      for await (const { id, method } of ws.iterJson<{ id: number; method: string }>()) {
        const welcome = { maxBatch: 1, maxPending: 10, maxBytes: 1e6 };
        await ws.sendJson({
          jsonrpc: "2.0",
          id,
          result: method === "rpc.hello" ? welcome : method,
        });
      }
    });
    await using link = await behindProxy(engine, app);
    await using client = connect(link.url, api);
    await assert.rejects(client.stream("members").next(), /"members".*too old/);
    assert.match(
      String((await shows(client.watch("all"), (s) => s.status === "failed")).error),
      /too old/,
    );
    assert.equal(await client.call("token"), "token");
  });
}

Deno.test("a call that is made during setup waits for it", async () => {
  let said: Promise<unknown> | undefined;
  let during = () => {};
  await using client = await connectChannel(setUp().app, "/", api, {
    token: "a",
    setup: async ({ call }) => (during(), await turn(), await call("join", "a")),
  });
  during = () => said = client.call("say", "hi");
  await client.offline();
  await said;
  assert.deepEqual(await take(client.events("said"), 1), ["hi"]);
});

Deno.test("a setup that fails or hangs is reported, and the client tries again", async () => {
  const errors: unknown[] = [];
  const steps = [
    () => {},
    () => Promise.reject(new Error("Broken")),
    () => new Promise(() => {}),
    () => {},
  ];
  await using client = await connectChannel(setUp().app, "/", api, {
    token: "a",
    timeout: 300,
    onError: (error) => errors.push(error),
    setup: () => steps.shift()!(),
  });
  client.reconnect();
  assert.equal(await client.call("token", undefined, { timeout: Infinity }), "a");
  assert.match(errors.join(), /^Error: Broken,TimeoutError: The option setup/);
});

Deno.test("positions that no longer fit in a hello are given up as gaps", async () => {
  await using client = await connectChannel(setUp({ maxMessageBytes: 1000 }).app, "/", api, {
    token: "a",
  });
  const gaps: unknown[] = [];
  client.onGap(({ room }) => gaps.push(room));
  for (const n of range(0, 30)) await client.call("join", `room ${n}`);
  await client.offline();
  assert.equal(client.status, "open");
  assert(gaps.length > 5 && gaps.length < 25);
  assert.deepEqual(gaps, range(0, gaps.length).map((n) => `room ${n}`));
});
