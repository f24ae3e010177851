/**
 * Runs a hub's rooms across processes, on Redis.
 *
 * @module
 */

import type { Broker } from "../broker.ts";
import { RedisBroker } from "./broker.ts";
import { type RedisBrokerOptions, toSettings } from "./settings.ts";

export type { RedisBrokerOptions };

/**
 * A broker on Redis 7 or later: one server, a Cluster, or the primary that sentinels name. Each hub
 * that is given it connects when it first needs to, stays connected through outages and failovers,
 * and holds the process open until it is closed.
 *
 * @example
 * ```ts
 * import { Hub } from "@hawser/hawser";
 * import { redisBroker } from "@hawser/hawser/redis";
 *
 * await using hub = new Hub({
 *   broker: redisBroker({ url: "redis://localhost:6379" }),
 *   history: { size: 1000, ttl: 120_000 },
 * });
 * ```
 */
export function redisBroker(options: RedisBrokerOptions): Broker {
  const settings = toSettings(options);
  return { open: (retention) => new RedisBroker(settings, retention) };
}
