import { type Hub, type HubOptions, JobError, type WithCursor } from "../../mod.ts";
import type { RedisBrokerOptions } from "../../src/brokers/redis/mod.ts";
import { onSharedCluster, quiet, redisTest, World } from "../rooms/fixtures.ts";
import { needs } from "../support/needs.ts";
import type { RedisServer } from "../support/redis.ts";

/** Registers a test on one Redis, and on a Cluster. */
export function onRedis(name: string, fn: (world: World) => Promise<void>): void {
  redisTest(`redis: ${name}`, async () => {
    await using world = await World.onRedis();
    await fn(world);
  });
  onSharedCluster(name, fn);
}

/** Registers a test that needs sockets: in memory too, but only with permissions. */
export function onEachBroker(name: string, fn: (world: World) => Promise<void>): void {
  needs()(`memory: ${name}`, async () => {
    await using world = new World();
    await fn(world);
  });
  onRedis(name, fn);
}

/** The world's Redis servers: none in memory. */
export function serversOf(world: World): readonly RedisServer[] {
  return world.cluster?.nodes ?? (world.redis ? [world.redis] : []);
}

/** Drops the hubs' connections of one kind to Redis, if there is a Redis. */
export async function cut(world: World, type: "normal" | "pubsub"): Promise<void> {
  await Promise.all(serversOf(world).map((each) => each.command("CLIENT", "KILL", "TYPE", type)));
}

/** Two nodes, which in memory are one, and what they log. */
export async function twoNodes(
  world: World,
  options: HubOptions = {},
  broker: Partial<RedisBrokerOptions> = {},
): Promise<{ a: Hub; b: Hub; logged: string[] }> {
  const logged: string[] = [];
  const note = (line: string) => logged.push(line);
  const make = () =>
    world.hub({ logger: { ...quiet, warn: note, error: note }, ...options }, broker);
  const a = await make();
  return { a, b: serversOf(world).length > 0 ? await make() : a, logged };
}

/** A job's function that the test drives. */
export class Script<T> {
  readonly aborted = Promise.withResolvers<unknown>();
  readonly released = Promise.withResolvers<void>();
  runs = 0;
  #controller!: ReadableStreamDefaultController<T>;
  readonly #stream = new ReadableStream<T>({
    start: (controller) => void (this.#controller = controller),
    cancel: () => this.released.resolve(),
  });

  readonly fn = (signal: AbortSignal): ReadableStream<T> => {
    this.runs++;
    signal.addEventListener("abort", () => this.aborted.resolve(signal.reason));
    return this.#stream;
  };

  give(...items: T[]): this {
    for (const item of items) this.#controller.enqueue(item);
    return this;
  }

  end(): this {
    this.#controller.close();
    return this;
  }
}

/** All that a follower gets, and how it ends. */
export async function outcomeOf<T>(follower: AsyncIterable<WithCursor<T>>) {
  const items: T[] = [];
  try {
    for await (const { item } of follower) items.push(item);
    return { items, end: "done" };
  } catch (error) {
    if (!(error instanceof JobError)) throw error;
    return { items, end: error.reason };
  }
}

export function range(length: number): number[] {
  return Array.from({ length }, (_, i) => i);
}

/** Lets timers and sockets have a turn. */
export function turn(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve));
}
