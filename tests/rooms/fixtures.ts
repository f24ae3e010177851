import assert from "node:assert/strict";
import { App, type Connection, Hub, type HubOptions } from "../../mod.ts";
import type { Sink } from "../../src/rooms/member.ts";
import type { RedisBrokerOptions } from "../../src/brokers/redis/mod.ts";
import { connect } from "../../src/testing/mod.ts";
import { needs } from "../support/needs.ts";
import { type RedisServer, startRedis } from "../support/redis.ts";

export const quiet = { debug() {}, info() {}, warn() {}, error() {} };

export const redisTest = needs("redis-server");

/** Makes hubs and connections, and ends them all when it is disposed of. */
export class World implements AsyncDisposable {
  /** What the Redis brokers have logged. */
  readonly logged: string[] = [];
  readonly #stack = new AsyncDisposableStack();
  #redis: RedisServer | undefined;

  static async onRedis(...options: Parameters<typeof startRedis>): Promise<World> {
    const world = new World();
    world.#redis = world.#stack.use(await startRedis(...options));
    return world;
  }

  get redis(): RedisServer {
    return this.#redis!;
  }

  async hub(options: HubOptions = {}, broker: Partial<RedisBrokerOptions> = {}): Promise<Hub> {
    if (!this.#redis) return this.#stack.use(new Hub(options));
    const { redisBroker } = await import("../../src/brokers/redis/mod.ts");
    const logger = { ...quiet, warn: (message: string) => this.logged.push(message) };
    // The long timeout is for loaded machines. Tests of timeouts set their own.
    const settings = { url: this.#redis.url, logger, timeout: 20_000, ...broker };
    return this.#stack.use(new Hub({ ...options, broker: redisBroker(settings) }));
  }

  /** Two hubs that share their rooms: two nodes on Redis, and in memory the same hub twice. */
  async hubs(options: HubOptions = {}): Promise<[Hub, Hub]> {
    const hub = await this.hub(options);
    return [hub, this.#redis ? await this.hub(options) : hub];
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

/** Registers a test once for each broker. */
export function onBothBrokers(name: string, fn: (world: World) => Promise<void>): void {
  Deno.test(`memory: ${name}`, async () => {
    await using world = new World();
    await fn(world);
  });
  redisTest(`redis: ${name}`, async () => {
    await using world = await World.onRedis();
    await fn(world);
  });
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

/** For what gives no event, such as an expiry or a reconnect: tries until it passes. */
export async function eventually<T>(attempt: () => T | Promise<T>): Promise<T> {
  for (const end = performance.now() + 30_000;;) {
    try {
      return await attempt();
    } catch (error) {
      if (performance.now() > end) throw error;
      await new Promise((resolve) => setTimeout(resolve, 10));
    }
  }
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
