/** The real client and the real server, over links that are slow, stalled, half open and cut. */

import assert from "node:assert/strict";
import {
  App,
  type AppOptions,
  broadcaster,
  channel,
  type ChannelOptions,
  contract,
  Hub,
  withCursor,
} from "@hawser/hawser";
import { connect } from "@hawser/hawser/client";
import { z } from "npm:zod@4.6.7";
import {
  behindProxy,
  range,
  reaches,
  recorder,
  request,
  shows,
  take,
  turn,
} from "../channels/support.ts";
import { type Engine, engines } from "../support/engines.ts";
import { needs } from "../support/needs.ts";
import { Random } from "../support/random.ts";
import { RawPeer } from "../support/raw_peer.ts";

const api = contract({
  calls: { echo: { input: z.string(), output: z.number() }, hang: {} },
  events: { a: z.string(), b: z.string(), c: z.string() },
  streams: { count: { item: z.number(), resume: true } },
  maps: { all: { value: z.number() } },
});

async function setUp(engine: Engine, limits: AppOptions, options: ChannelOptions<typeof api> = {}) {
  const logger = recorder();
  const hub = new Hub();
  const echoed: string[] = [];
  const app = new App({ logger, ...limits }).websocket(
    "/",
    channel(api, {
      ...options,
      calls: {
        echo: (text) => (echoed.push(text), text.length),
        hang: (_, __, ___, { signal }) => new Promise((resolve) => signal.onabort = resolve),
      },
      streams: {
        async *count(_, __, ___, { cursor }) {
          for (let n = Number(cursor ?? -1) + 1; true; n++) yield withCursor(`${n}`, n);
        },
      },
      maps: { all: () => hub.map("a") },
    }),
  );
  return { ...await behindProxy(engine, app), app, hub, logger, echoed };
}

for (const engine of engines) {
  const test = (name: string, fn: () => Promise<void>) => needs()(`${engine.name}: ${name}`, fn);

  test("a client takes its own exclusive seat back, and a rival is still refused", async () => {
    await using hub = new Hub({ history: {} });
    const room = hub.room("a");
    await using t = await setUp(engine, {}, {
      open: (peer) => peer.join(room, { id: "me", exclusive: true }),
    });
    await using client = connect(t.url, api, { minDelay: 1 });
    for (const text of ["1", "2"]) {
      await reaches(client, "open");
      t.proxy.halfOpen();
      await reaches(client, "reconnecting");
      await broadcaster(api, room).emit("a", text);
      assert.deepEqual(await take(client.events("a"), 1), [text]);
    }
    assert.equal((await connect(t.url, api).closed).code, 1008);
    assert.deepEqual([await client.call("echo", "ab"), (await room.members()).length], [2, 1]);
  });

  test("the library's own traffic does not count against rateLimit", async () => {
    let acknowledged!: Promise<unknown>;
    await using t = await setUp(engine, { rateLimit: { messages: 20, per: 3_600_000 } }, {
      open: (peer) =>
        void (acknowledged = Promise.all(
          range(0, 100).map(() => peer.emit("a", "", { ack: true })),
        )),
    });
    await using client = connect(t.url, api, { heartbeat: { interval: 1, timeout: 2000 } });
    client.on("a", () => {});
    await reaches(client, "open");
    await acknowledged;
    await take(client.stream("count"), 10_000);
    await shows(client.watch("all"), ({ status }) => status === "live");
    for (const n of range(0, 1000)) {
      await t.hub.map("a").set(`${n % 5}`.padEnd(200), n), n % 5 || await turn();
    }
    for (const _ of range(0, 17)) {
      await assert.rejects(client.call("hang", undefined, { timeout: 2 }));
    }
    assert.deepEqual([await client.call("echo", "x".repeat(100_000)), t.logger.lines], [
      100_000,
      [],
    ]);
    client.call("echo", "one too many").catch(() => {});
    assert.equal((await client.closed).code, 1008);
  });

  test("a flood of control frames is still stopped", async () => {
    await using t = await setUp(engine, { rateLimit: { messages: 20, per: 3_600_000 } });
    const frames = [
      { result: null, id: 1 },
      ...["ping", "cancel", "ack", "hello"].map((name) => ({
        method: `rpc.${name}`,
        params: { id: 1 },
      })),
    ];
    for (const frame of frames) {
      using peer = await RawPeer.connect(t.proxy.port, "/");
      for (const _ of range(0, 100)) {
        await peer.send(JSON.stringify({ jsonrpc: "2.0", ...frame })).catch(() => {});
      }
      assert.equal((await peer.closeInTurn()).code, 1008);
    }
  });

  test("what was queued offline, or held by a stall, stays within rateLimit", async () => {
    await using t = await setUp(engine, { rateLimit: { messages: 20, per: 200 } });
    await using client = connect(t.url, api);
    const streams = range(0, 15).map(() => take(client.stream("count"), 1));
    const sizes = await Promise.all(range(0, 45).map(() => client.call("echo", "x".repeat(1000))));
    assert.deepEqual([new Set(sizes), (await Promise.all(streams)).flat()], [
      new Set([1000]),
      Array(15).fill(0),
    ]);
    t.proxy.stall();
    for (const end = performance.now() + 600; performance.now() < end; await turn()) {
      client.notify("echo", "moved");
    }
    t.proxy.restore();
    assert.equal(await client.call("echo", "a"), 1);
    assert(t.echoed.includes("moved"));
    assert.deepEqual([t.proxy.accepted, t.logger.lines], [1, []]);
  });

  test("notifications give way to calls, and watches to the rate", async () => {
    for (const callsFirst of [false, true]) {
      await using t = await setUp(engine, { rateLimit: { messages: 20, per: 3_600_000 } });
      await using client = connect(t.url, api);
      await reaches(client, "open");
      const calls = async () => {
        for (const _ of range(0, 20)) assert.equal(await client.call("echo", "a"), 1);
      };
      if (callsFirst) await calls();
      for (const _ of range(0, 100)) client.notify("echo", "moved"), await turn();
      if (!callsFirst) await calls();
      assert.deepEqual([client.status, t.proxy.accepted], ["open", 1]);
    }
    await using t = await setUp(engine, { rateLimit: { messages: 20, per: 200 } });
    await using client = connect(t.url, api, { setup: ({ call }) => call("echo", "") });
    await Promise.all(range(0, 40).map(() => client.call("echo", "queued during setup")));
    const stores = range(0, 50).map((n) => client.watch("all", n as never));
    await Promise.all(stores.map((store) => shows(store, ({ status }) => status === "live")));
    assert.deepEqual([t.proxy.accepted, t.logger.lines], [1, []]);
  });

  test("requests that were refused earn no more control frames than the rate", async () => {
    await using t = await setUp(engine, { rateLimit: { messages: 20, per: 3_600_000 } });
    using peer = await RawPeer.connect(t.proxy.port, "/");
    const send = (message: unknown) => peer.send(JSON.stringify(message)).catch(() => {});
    for (const _ of range(0, 10)) await send(range(0, 100).map((id) => request(id, "nope")));
    for (const _ of range(0, 100)) await send(request(undefined, "rpc.cancel", { id: 1 }));
    assert.equal((await peer.closeInTurn()).code, 1008);
  });

  // 2.5 MB at 50 kB/s under the default times, with the link faster and every time shorter.
  const fast = { pingInterval: 1400, sendTimeout: 2000 };
  const impatient = {
    connectTimeout: 1500,
    heartbeat: { interval: 300, timeout: 1200 },
    minDelay: 1,
  };
  const large = 'é"😀x'.repeat(2_500_000 / 10);

  test("a large event crosses a slow link, from open too, and a dead link is still found", async () => {
    await using t = await setUp(engine, fast, {
      openTimeout: 1500,
      open: (peer) => peer.emit("a", large, { ack: true, timeout: Infinity }),
    });
    t.proxy.rate = 900_000;
    const errors: unknown[] = [];
    await using client = connect(t.url, api, {
      ...impatient,
      onError: (error) => errors.push(error),
    });
    assert((await take(client.events("a"), 1))[0] === large);
    await reaches(client, "open");
    assert.deepEqual([t.proxy.accepted, errors, t.logger.lines], [1, [], []]);
    t.proxy.blackhole();
    await reaches(client, "reconnecting");
  });

  test("so do many small events from open", async () => {
    await using t = await setUp(engine, fast, {
      open: (peer) => Promise.all(range(0, 300).map((n) => peer.emit("a", `${n}`.padEnd(10_000)))),
    });
    t.proxy.rate = 900_000;
    await using client = connect(t.url, api, impatient);
    assert.deepEqual((await take(client.events("a"), 300)).map(Number), range(0, 300));
    assert.deepEqual([await client.call("echo", "a"), t.proxy.accepted, t.logger.lines], [
      1,
      1,
      [],
    ]);
  });

  test("a large call crosses a slow link", async () => {
    await using t = await setUp(engine, {});
    t.proxy.rate = 900_000;
    await using client = connect(t.url, api, {
      ...impatient,
      heartbeat: { interval: 100, timeout: 1200 },
    });
    assert.equal(await client.call("echo", large), large.length);
    assert.equal(t.proxy.accepted, 1);
  });

  test("an open that never ends is given up and reported, by each end", async () => {
    for (const end of ["server", "client"]) {
      const late = Promise.withResolvers<void>();
      const closed = Promise.withResolvers<void>();
      let opens = 0;
      await using t = await setUp(engine, {}, {
        openTimeout: end === "server" ? 50 : false,
        open: (peer) => (peer.ws.state.late = opens++ === 0) && late.promise,
        close: (peer) => peer.ws.state.late && closed.resolve(),
      });
      const errors: unknown[] = [];
      const connectTimeout = end === "client" ? 500 : Infinity;
      await using client = connect(t.url, api, {
        connectTimeout,
        minDelay: 1,
        onError: (e) => errors.push(e),
      });
      assert.equal(await client.call("echo", "a"), 1);
      if (end === "server") assert.match(t.logger.lines.join(), /code=1013.*openTimeout/);
      else assert.match(errors.join(), /TimeoutError: The server's open/);
      late.resolve();
      await closed.promise;
    }
  });

  for (const seed of [1, 2, 3]) {
    test(`each event arrives once and in order, or there is a gap (seed ${seed})`, async () => {
      const random = new Random(seed);
      await using hub = new Hub({ history: { size: 40 } });
      const room = hub.room("a");
      await using t = await setUp(engine, { rateLimit: { messages: 20, per: 1000 } }, {
        open: (peer) => peer.join(room, { id: "me", exclusive: true }),
      });
      const heartbeat = { interval: 20, timeout: 150 };
      await using client = connect(t.url, api, {
        heartbeat,
        connectTimeout: 300,
        minDelay: 1,
        maxDelay: 10,
        onError() {},
      });
      const sent: { name: string; data: string }[] = [];
      const emit = (name: "a" | "b" | "c", size: number) => {
        const data = `${sent.length} `.padEnd(size, "é");
        sent.push({ name, data });
        return broadcaster(api, room).emit(name, data);
      };
      let [next, gap, faults] = [0, false, 0];
      let progress = Promise.withResolvers<void>();
      client.onGap(() => (gap = true, progress.resolve()));
      for (const name of ["a", "b", "c"] as const) {
        client.on(name, (data) => {
          const n = parseInt(data);
          if (
            !(n === next || (gap && n > next)) || sent[n].name !== name || sent[n].data !== data
          ) faults++;
          [next, gap] = [n + 1, false];
          progress.resolve();
        });
      }
      await reaches(client, "open");

      const { proxy } = t;
      const troubles = [
        () => proxy.rate = 500_000,
        () => proxy.stall(),
        () => proxy.halfOpen(),
        () => proxy.blackhole(),
        () => proxy.cut(),
        () => client.reconnect(),
      ];
      for (let round = 0; round < 25; round++) {
        random.pick(troubles)();
        for (let i = random.int(30); i > 0; i--) {
          await emit(
            random.pick(["a", "b", "c"] as const),
            random.pick([0, 10, 10, 1000, 1000, 20_000, 150_000]),
          );
          await turn();
        }
        proxy.restore();
        proxy.rate = Infinity;
        if (random.int(3) === 0) await client.call("echo", "").catch(() => {});
      }
      await emit("a", 0);
      while (next < sent.length) {
        await progress.promise;
        progress = Promise.withResolvers();
        // A gap may have covered the last event, so one more shows that live ones follow.
        if (gap) await emit("a", 0);
      }
      await reaches(client, "open");
      assert.equal(faults, 0);
      assert(proxy.accepted > 3);
    });
  }
}
