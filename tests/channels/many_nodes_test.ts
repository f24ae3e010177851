import assert from "node:assert/strict";
import { App, broadcaster, channel, Hub } from "@hawser/hawser";
import { CallError, type Client, connect } from "@hawser/hawser/client";
import { connect as connectPlain, connectChannel } from "@hawser/hawser/testing";
import { needs } from "../support/needs.ts";
import { Proxy } from "../support/proxy.ts";
import { Random } from "../support/random.ts";
import { startRedis } from "../support/redis.ts";
import { numbers } from "./node_process.ts";
import { range, reaches, recorder, take, turn } from "./support.ts";

async function startNode(redis: string) {
  const args = ["run", "-A", import.meta.resolve("./node_process.ts"), redis];
  const env = { NO_COLOR: "1" };
  const child = new Deno.Command(Deno.execPath(), { args, env, stdout: "piped" }).spawn();
  let port = 0;
  for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
    port = Number(text);
    break;
  }
  let killed: Promise<unknown> | undefined;
  const kill = async () => void await (killed ??= (child.kill("SIGKILL"), child.status));
  return { port, kill, [Symbol.asyncDispose]: kill };
}

/** Repeats a call whose outcome is unknown, which its key makes safe. */
async function publish(client: Client<typeof numbers>, n: number): Promise<void> {
  try {
    await client.call("publish", n);
  } catch (error) {
    if (!(error instanceof CallError && error.reason === "disconnected")) throw error;
    await publish(client, n);
  }
}

needs("redis-server")(
  "10,000 events arrive once each, in order, through 100 faults and a kill",
  async () => {
    const { redisBroker } = await import("@hawser/hawser/redis");
    await using redis = await startRedis();
    await using a = await startNode(redis.url);
    await using b = await startNode(redis.url);
    await using proxy = await Proxy.start(a.port, b.port);
    await using hub = new Hub({
      broker: redisBroker({ url: redis.url }),
      history: { size: 20_000 },
      keys: { size: 20_000 },
    });
    const room = hub.room("numbers");
    const problems: unknown[] = [];
    await using stack = new AsyncDisposableStack();
    const clients = range(0, 3).map(() =>
      stack.use(connect(`ws://127.0.0.1:${proxy.port}`, numbers, {
        minDelay: 2,
        maxDelay: 10,
        connectTimeout: 1000,
        heartbeat: { interval: 20, timeout: 150 },
        onError: (error) => problems.push(error),
      }))
    );
    const all = (status: "open" | "reconnecting") =>
      Promise.all(clients.map((client) => reaches(client, status)));
    await all("open");
    const received = clients.map((client) => take(client.events("n"), 10_001));

    const faults = {
      cut() {
        proxy.cut();
        return all("reconnecting");
      },
      async stall(published: Promise<unknown>) {
        proxy.stall();
        await published;
        // Half of the stalls end with the held bytes delivered, and half with them lost.
        if (random.int(2)) proxy.cut();
      },
      blackhole() {
        proxy.blackhole();
        proxy.restore();
        return all("reconnecting");
      },
    };
    const random = new Random(1);
    const emit = (values: number[]) =>
      Promise.all(values.map((n) => broadcaster(numbers, room).emit("n", n)));
    for (let round = 0; round < 100; round++) {
      // Each fault strikes while events and calls are on their way.
      const first = round * 100;
      const called = Promise.all(range(first, first + 10).map((n) => publish(clients[n % 3], n)));
      const before = emit(range(first + 10, first + 55));
      if (random.int(2)) await before;
      else await turn();
      const after = before.then(() => emit(range(first + 55, first + 100)));
      if (round === 50) await a.kill();
      await Promise.all([Object.values(faults)[round % 3](after), after]);
      proxy.restore();
      await called;
      if (random.int(4)) await all("open");
    }
    await emit([10_000]);

    const order = (await room.history()).map(({ data }) => JSON.parse(data as string).params[0]);
    assert.deepEqual(order.toSorted((x, y) => x - y), range(0, 10_001));
    for (const events of await Promise.all(received)) assert.deepEqual(events, order);
    assert.deepEqual(problems, []);
    assert(proxy.accepted > 200, `only ${proxy.accepted} connections`);
  },
);

needs("redis-server")(
  "a Redis that comes back empty is a gap, or 1013 for a plain client",
  async () => {
    const { redisBroker } = await import("@hawser/hawser/redis");
    await using redis = await startRedis();
    await using hub = new Hub({ broker: redisBroker({ url: redis.url }), history: {} });
    const room = hub.room("a");
    const app = new App({ logger: recorder() }).websocket(
      "/",
      channel(numbers, {
        open: (peer) => peer.join(room),
        calls: { publish: (n) => broadcaster(numbers, room).emit("n", n) },
      }),
    );
    await using client = await connectChannel(app, "/", numbers);
    await using plain = await connectPlain(app, "/");
    await plain.sendJson({ jsonrpc: "2.0", method: "publish", params: [1] });
    const events = client.events("n");
    assert.deepEqual(await take(events, 1), [1]);
    const gap = new Promise((resolve) => client.onGap(resolve));
    await redis.stop();
    await redis.start({ empty: true });
    assert.deepEqual(await gap, { room: "a" });
    assert.equal((await plain.closed).code, 1013);
    await client.call("publish", 2);
    assert.deepEqual(await take(events, 1), [2]);
  },
);

needs("redis-server")(
  "a client takes its exclusive id back from a node that was killed",
  async () => {
    await using redis = await startRedis();
    await using a = await startNode(redis.url);
    await using b = await startNode(redis.url);
    await using proxy = await Proxy.start(a.port, b.port);
    await using client = connect(`ws://127.0.0.1:${proxy.port}/?id=me`, numbers, { minDelay: 1 });
    await client.call("publish", 1);
    const dropped = reaches(client, "reconnecting");
    await a.kill();
    await dropped;
    await client.call("publish", 2);
    assert.deepEqual(await take(client.events("n"), 2), [1, 2]);
    assert.equal((await connect(`ws://127.0.0.1:${b.port}/?id=me`, numbers).closed).code, 1008);
  },
);
