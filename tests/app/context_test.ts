/** Each callback of a connection sees that connection's stores, whoever woke it. */

import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { z } from "npm:zod@4.6.7";
import {
  type App,
  type AppOptions,
  type Connection,
  dependency,
  Hub,
  WebSocketEndpoint,
} from "../../mod.ts";
import { startInterval, stopInterval } from "../../src/gateway/shared_interval.ts";
import { deaf, firehose, onEachEngine, until } from "../gateway/rig.ts";
import { behaviour, problemOf, World } from "../support/behaviour.ts";
import { RawPeer } from "../support/raw_peer.ts";

const user = new AsyncLocalStorage<string>();

/** An app whose middleware stores the last part of the path, and a record of who saw which store. */
class Watch {
  readonly app: App;
  readonly #seen = new Set<string>();

  constructor(world: World, options: AppOptions = {}) {
    const write = (line: string) => {
      const [, event, owner] = line.match(/^hawser (\w+) path=".*?(\w+)"/) ?? [];
      if (owner) this.note(owner, `log ${event}`);
    };
    const logger = { debug: write, info: write, warn: write, error: write };
    this.app = world.app({ logger, ...options }).use((next) => (scope, receive, send) =>
      user.run(scope.pathParams.user, async () => await next(scope, receive, send))
    );
  }

  note(owner: string | Pick<Connection, "pathParams">, what: string): void {
    const name = typeof owner === "string" ? owner : owner.pathParams.user;
    this.#seen.add(`${name} ${what}${user.getStore() === name ? "" : ` as ${user.getStore()}`}`);
  }

  /** A dependency that notes the signal's listener and its own teardown. */
  readonly held = dependency(
    function* (this: Watch, conn: Pick<Connection, "pathParams" | "signal">) {
      conn.signal.addEventListener("abort", () => this.note(conn, "abort"));
      try {
        yield;
      } finally {
        this.note(conn, "teardown");
      }
    }.bind(this),
  );

  /** Waits until `owner` has run all of `expected`, or anybody has seen a wrong store. */
  async saw(owner: string, ...expected: string[]): Promise<void> {
    const wrong = () => [...this.#seen].filter((entry) => entry.includes(" as "));
    const isComplete = () => expected.every((what) => this.#seen.has(`${owner} ${what}`));
    await until(() => wrong().length > 0 || isComplete());
    assert.deepEqual(wrong(), []);
  }
}

const END = ["abort", "teardown", "log close"];

behaviour("a connection that another accepts, uses and closes keeps its context", async (world) => {
  const watch = new Watch(world);
  const guest = Promise.withResolvers<Connection>();
  const early = dependency({ lifetime: "handshake" }, function* (conn) {
    yield;
    watch.note(conn, "early teardown");
  });
  watch.app.onException(RangeError, (ws) => watch.note(ws, "exception"));
  watch.app.websocket("/wait/:user", { guards: [watch.held, early] }, async (ws) => {
    guest.resolve(ws);
    await ws.closed;
  }).websocket("/host/:user", async (ws) => {
    await ws.accept();
    const other = await guest.promise;
    await other.accept();
    other.spawn(() => watch.note(other, "task"));
    other.spawn(() => Promise.reject(new RangeError()));
    other.close();
  });
  await Promise.all([world.open(watch.app, "/wait/b"), world.open(watch.app, "/host/a")]);
  await watch.saw("b", "log open", "early teardown", "task", "exception", ...END);
});

behaviour("middleware passes a room's messages in each member's context", async (world) => {
  await using hub = new Hub();
  const watch = new Watch(world);
  watch.app.use((next) => (scope, receive, send) =>
    next(scope, () => (watch.note(scope, "receive"), receive()), async (message) => {
      if (message.type === "websocket.send") watch.note(scope, `send ${message.text}`);
      // Waiting makes the later messages queue.
      await send(await message);
    })
  ).websocket("/:user", async (ws) => {
    await ws.accept();
    await hub.room("all").join(ws);
    await ws.sendText("joined");
    for await (const _ of ws) for (const n of "123") hub.room("all").publish(n);
  });
  const [a, b] = [await world.open(watch.app, "/a"), await world.open(watch.app, "/b")];
  await Promise.all([a.receiveText(), b.receiveText()]);
  await a.sendText("go");
  for (const name of "ab") await watch.saw(name, "receive", "send 1", "send 2", "send 3");
});

behaviour("a connection's own code keeps the stores that it has added", async (world) => {
  const step = new AsyncLocalStorage<string>();
  const seen: unknown[] = [];
  const app = world.app().use((next) => (scope, receive, send) =>
    next(scope, receive, (message) => {
      if (message.type === "websocket.send") seen.push(step.getStore());
      return send(message);
    })
  ).websocket("/", async (ws) => {
    await ws.accept();
    await ws.receiveText();
    step.run("task", () => ws.spawn(() => seen.push(step.getStore())));
    await step.run("send", () => ws.sendText("a"));
  });
  const client = await world.open(app, "/");
  await client.sendText("go");
  await client.receiveText();
  assert.deepEqual(seen, ["task", "send"]);
});

behaviour("onExceeded and a schema run in the connection's context", async (world) => {
  const watch: Watch = new Watch(world, {
    rateLimit: { messages: 1, per: 60_000, onExceeded: (ws) => watch.note(ws, "exceeded") },
  });
  watch.app.websocket("/:user", async (ws) => {
    await ws.accept();
    const schema = z.number().refine(() => (watch.note(ws, "schema"), true));
    for await (const _ of ws.iterJson({ schema }));
  });
  for (const name of "ab") {
    const client = await world.open(watch.app, `/${name}`);
    await user.run("client", () => Promise.all([client.sendJson(1), client.sendJson(2)]));
    await watch.saw(name, "schema", "exceeded");
  }
});

behaviour("a shutdown ends each connection in its own context", async (world) => {
  const watch = new Watch(world);
  class Endpoint extends WebSocketEndpoint {
    override onDisconnect(ws: Connection) {
      watch.note(ws, "disconnect");
    }
  }
  watch.app.websocket("/:user", { guards: [watch.held] }, Endpoint);
  for (const name of "ab") await world.open(watch.app, `/${name}`);
  await user.run("admin", () => watch.app.shutdown({ spread: 10 }));
  for (const name of "ab") await watch.saw(name, "disconnect", ...END);
});

behaviour("a handshake that times out or is denied ends in its own context", async (world) => {
  const watch = new Watch(world, { handshakeTimeout: 50 });
  const stuck = dependency(() => new Promise(() => {}));
  watch.app.websocket("/stuck/:user", { guards: [watch.held, stuck] }, deaf)
    .websocket("/returns/:user", { guards: [watch.held] }, () => {});
  assert.equal((await problemOf(world.answer(watch.app, "/stuck/a")))[0], 503);
  assert.equal((await problemOf(world.answer(watch.app, "/returns/b")))[0], 403);
  for (const name of "ab") await watch.saw(name, "abort", "teardown", "log denied");
});

behaviour("a store that a dependency enters counts as the connection's", async (world) => {
  const seen: unknown[] = [];
  const slow = dependency(() => Promise.resolve());
  const login = dependency(function* ({ signal }) {
    user.enterWith("a");
    signal.addEventListener("abort", () => seen.push(user.getStore()));
    yield;
    seen.push(user.getStore());
  });
  const app = world.app().websocket("/", { guards: [slow, login] }, deaf);
  await world.open(app, "/");
  await app.shutdown();
  assert.deepEqual(seen, ["a", "a"]);
});

onEachEngine("a shared timer ends each connection in its own context", async (engine) => {
  const watch = new Watch(new World(undefined), { closeTimeout: 50 });
  const guards = [watch.held];
  watch.app.websocket("/ping/:user", { guards, pingInterval: 100 }, deaf)
    .websocket("/send/:user", { guards, sendTimeout: 100 }, firehose);
  await using server = await engine.serve(watch.app);
  using peers = new DisposableStack();
  for (const path of ["/ping/a", "/ping/b", "/send/c", "/send/d"]) {
    peers.use(await RawPeer.connect(server.port, path));
  }
  for (const name of "abcd") await watch.saw(name, ...END);
});

Deno.test("a shared timer holds the stores of nobody", async () => {
  const seen = Promise.withResolvers();
  const ticker = { index: 0, group: undefined, tick: () => seen.resolve(user.getStore()) };
  user.run("first", () => startInterval(ticker, 8));
  assert.equal(await seen.promise.finally(() => stopInterval(ticker, 8)), undefined);
});
