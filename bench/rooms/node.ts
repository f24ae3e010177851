/** One node with a Redis of its own, and connections in memory, so that only the broker is measured. */

import { App, type Connection, Hub, type HubOptions } from "../../mod.ts";
import { redisBroker } from "../../src/brokers/redis/mod.ts";
import { connect } from "../../src/testing/mod.ts";
import { type RedisServer, startRedis } from "../../tests/support/redis.ts";

export interface Node extends AsyncDisposable {
  readonly redis: RedisServer;
  readonly hub: Hub;
  /** Both ends of a new connection. */
  socket(): Promise<{ ws: Connection; client: { receiveText(): Promise<string> } }>;
  /** A number from Redis's `INFO`. */
  stat(name: string): Promise<number>;
}

export async function startNode(options: HubOptions = {}): Promise<Node> {
  const redis = await startRedis();
  const hub = new Hub({ ...options, broker: redisBroker({ url: redis.url, timeout: 20_000 }) });
  const clients: AsyncDisposable[] = [];
  const app = new App({ logger: { debug() {}, info() {}, warn() {}, error: console.error } });
  let accepted = Promise.withResolvers<Connection>();
  app.websocket("/", async (ws) => {
    await ws.accept();
    accepted.resolve(ws);
    await ws.closed;
  });
  return {
    redis,
    hub,
    async socket() {
      accepted = Promise.withResolvers();
      const client = await connect(app, "/");
      clients.push(client);
      return { ws: await accepted.promise, client };
    },
    async stat(name) {
      const info = await redis.command<string>("INFO");
      return Number(new RegExp(`^${name}:(.*)`, "m").exec(info)![1]);
    },
    async [Symbol.asyncDispose]() {
      await hub.close();
      for (const client of clients) await client[Symbol.asyncDispose]();
      await redis[Symbol.asyncDispose]();
    },
  };
}

export function sleep(time: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, time));
}
