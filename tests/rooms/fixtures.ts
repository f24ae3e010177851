import assert from "node:assert/strict";
import { App, type Connection, Hub, type HubOptions } from "../../mod.ts";
import type { Sink } from "../../src/rooms/member.ts";
import type { RedisBrokerOptions } from "../../src/brokers/redis/mod.ts";
import { connect } from "../../src/testing/mod.ts";
import { needs, which } from "../support/needs.ts";
import { eventually, type RedisServer, startRedis } from "../support/redis.ts";
import { RedisCluster, SentinelSet } from "../support/redis_topologies.ts";

export { eventually };

export const quiet = { debug() {}, info() {}, warn() {}, error() {} };

export const redisTest = needs("redis-server");

/** Makes hubs and connections, and ends them all when it is disposed of. */
export class World implements AsyncDisposable {
  /** What the Redis brokers have logged. */
  readonly logged: string[] = [];
  readonly #stack = new AsyncDisposableStack();
  #redis: RedisServer | undefined;
  #cluster: RedisCluster | undefined;
  #sentinels: SentinelSet | undefined;
  /** How a broker finds the servers. Undefined in memory. */
  #address: RedisBrokerOptions | undefined;

  static async onRedis(...options: Parameters<typeof startRedis>): Promise<World> {
    const world = new World();
    world.#redis = world.#stack.use(await startRedis(...options));
    world.#address = { url: world.#redis.url };
    return world;
  }

  /** On a Cluster of its own, which takes over two seconds to start. */
  static async onCluster(...options: Parameters<typeof RedisCluster.start>): Promise<World> {
    const cluster = await RedisCluster.start(...options);
    const world = World.at(cluster);
    world.#stack.use(cluster);
    return world;
  }

  /** On a Cluster that outlives it. */
  static at(cluster: RedisCluster): World {
    const world = new World();
    world.#cluster = cluster;
    world.#address = { url: cluster.urls };
    return world;
  }

  static async onSentinel(...options: Parameters<typeof SentinelSet.start>): Promise<World> {
    const world = new World();
    const { name, urls } = world.#sentinels = world.#stack.use(await SentinelSet.start(...options));
    world.#address = { sentinel: { name, urls } };
    return world;
  }

  get cluster(): RedisCluster {
    return this.#cluster!;
  }

  get sentinels(): SentinelSet {
    return this.#sentinels!;
  }

  get redis(): RedisServer {
    return this.#redis!;
  }

  async hub(options: HubOptions = {}, broker: Partial<RedisBrokerOptions> = {}): Promise<Hub> {
    if (!this.#address) return this.#stack.use(new Hub(options));
    const { redisBroker } = await import("../../src/brokers/redis/mod.ts");
    const logger = { ...quiet, warn: (message: string) => this.logged.push(message) };
    // The long timeout is for loaded machines. Tests of timeouts set their own.
    const settings = { ...this.#address, logger, timeout: 20_000, ...broker };
    return this.#stack.use(new Hub({ ...options, broker: redisBroker(settings) }));
  }

  /** Two hubs that share their rooms: two nodes on Redis, and in memory the same hub twice. */
  async hubs(options: HubOptions = {}): Promise<[Hub, Hub]> {
    const hub = await this.hub(options);
    return [hub, this.#address ? await this.hub(options) : hub];
  }

  /** Both ends of an accepted connection. */
  async socket(limits: { maxOutboxBytes?: number } = {}) {
    const accepted = Promise.withResolvers<Connection>();
    const app = new App({ logger: quiet, ...limits });
    app.websocket("/", async (ws) => {
      await ws.accept();
      accepted.resolve(ws);
      await ws.closed;
    });
    const client = this.#stack.use(await connect(app, "/"));
    return { ws: await accepted.promise, client };
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#stack.disposeAsync();
  }
}

let sharedCluster: { current?: RedisCluster } | undefined;

/** Registers a test on a Cluster that the file's tests share, emptied for each. */
export function onSharedCluster(name: string, fn: (world: World) => Promise<void>): void {
  const shared = sharedCluster ??= shareCluster();
  redisTest(`cluster: ${name}`, async () => {
    const cluster = shared.current!;
    await cluster.ready();
    await cluster.everywhere("FLUSHALL");
    await using world = World.at(cluster);
    await fn(world);
  });
}

function shareCluster(): { current?: RedisCluster } {
  const shared: { current?: RedisCluster } = {};
  if (!which("redis-server")) return shared;
  Deno.test.beforeAll(async () => void (shared.current = await RedisCluster.launch()));
  Deno.test.afterAll(() => shared.current?.[Symbol.asyncDispose]());
  return shared;
}

/** Registers a test once for each broker: in memory, and on Redis, both alone and as a Cluster. */
export function onBothBrokers(name: string, fn: (world: World) => Promise<void>): void {
  Deno.test(`memory: ${name}`, async () => {
    await using world = new World();
    await fn(world);
  });
  redisTest(`redis: ${name}`, async () => {
    await using world = await World.onRedis();
    await fn(world);
  });
  onSharedCluster(name, fn);
}

export async function take<T>(source: AsyncIterator<T>, count: number): Promise<T[]> {
  const items: T[] = [];
  while (items.length < count) {
    const { done, value } = await source.next();
    assert.ok(!done, `It ended after ${items.length} of ${count} items`);
    items.push(value);
  }
  return items;
}

export async function takeData(source: AsyncIterator<{ data: unknown }>, count: number) {
  return (await take(source, count)).map(({ data }) => data);
}

export async function texts(client: { receiveText(): Promise<string> }, count: number) {
  const received: string[] = [];
  while (received.length < count) received.push(await client.receiveText());
  return received;
}

/** A sink that notes its calls as short lines. */
export function recorder(): Sink & { calls: string[] } {
  const calls: string[] = [];
  return {
    calls,
    start: ({ offset }, gap) => calls.push(`start ${offset}${gap ? " gap" : ""}`),
    message: ({ position, tag, data }, excepted) =>
      calls.push(`${position.offset} ${tag ? `${tag}:` : ""}${data}${excepted ? " excepted" : ""}`),
    gap: ({ offset }) => calls.push(`gap ${offset}`),
  };
}
