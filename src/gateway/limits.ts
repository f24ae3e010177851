import { badOption, count, limit, timeLimit } from "../util/options.ts";
import { ConnectionLimit } from "./connection_limit.ts";
import { type OriginCheck, sameHost, toOriginCheck } from "./origins.ts";
import { parseRateLimit, type RateLimit } from "./rate_limit.ts";

/**
 * Options of an app, a router or a route; the nearest wins. Durations are milliseconds, sizes are
 * bytes, and `false` switches a limit off. To name the type, write `LimitOptions<Connection>`.
 */
export interface LimitOptions<Socket = unknown> {
  /**
   * The pages that may connect; others get 403. A request with no `Origin` always passes. Default:
   * the request's own host name, on any port.
   */
  origins?: readonly string[] | ((origin: string) => boolean) | false;
  /** The time to accept or deny; then 503. Default: 10 s. */
  handshakeTimeout?: number | false;
  /** The largest message from a client; over it, 1009. Default: 16 MiB. */
  maxMessageBytes?: number | false;
  /** The deepest nesting of received JSON; over it, `InvalidMessageError`. Default: 128. */
  maxJsonDepth?: number | false;
  /** Unread messages; over it, reading pauses if the engine can, else 1013. Default: 32 MiB. */
  maxInboxBytes?: number | false;
  /** Unsent bytes in the engine, from which an awaited send waits. Default: 256 KiB. */
  highWaterBytes?: number | false;
  /** Messages that wait behind the high-water mark; over it, 1013. Default: 32 MiB. */
  maxOutboxBytes?: number | false;
  /** How long sending may make no progress; then 1013. Default: 30 s. */
  sendTimeout?: number | false;
  /** The time between pings, and the time to answer one; then 1006. Default: 20 s. */
  pingInterval?: number | false;
  /** How long a client may send no message; then 1000. Default: off. */
  idleTimeout?: number | false;
  /** How long a close may go unanswered, or make no progress. Default: 5 s. */
  closeTimeout?: number | false;
  /** How fast a client may send; over it, 1008. Default: off. */
  rateLimit?: RateLimit<Socket> | false;
  /** Connections across all routes that inherit this option; over it, 503. Default: off. */
  maxConnections?: number | false;
  /** The same for one client address; over it, 429. Default: off. */
  maxConnectionsPerClient?: number | false;
  /**
   * `"close"` turns a denial, which a browser cannot read, into an accept and a close with code
   * `4000 + status`. Default: `"response"`.
   */
  denyWith?: "response" | "close";
}

/** The options in force on a route. A limit that is off is `Infinity` or `undefined`. */
export interface Limits {
  readonly origins: OriginCheck;
  readonly handshakeTimeout: number;
  readonly maxMessageBytes: number;
  readonly maxJsonDepth: number;
  readonly maxInboxBytes: number;
  readonly highWaterBytes: number;
  readonly maxOutboxBytes: number;
  readonly sendTimeout: number;
  readonly pingInterval: number;
  readonly idleTimeout: number;
  readonly closeTimeout: number;
  readonly rateLimit: RateLimit | undefined;
  readonly maxConnections: ConnectionLimit | undefined;
  readonly maxConnectionsPerClient: ConnectionLimit | undefined;
  readonly denyWith: "response" | "close";
}

const MIB = 1024 * 1024;

export const DEFAULT_LIMITS: Limits = {
  origins: sameHost,
  handshakeTimeout: 10_000,
  maxMessageBytes: 16 * MIB,
  maxJsonDepth: 128,
  maxInboxBytes: 32 * MIB,
  highWaterBytes: MIB / 4,
  maxOutboxBytes: 32 * MIB,
  sendTimeout: 30_000,
  pingInterval: 20_000,
  idleTimeout: Infinity,
  closeTimeout: 5_000,
  rateLimit: undefined,
  maxConnections: undefined,
  maxConnectionsPerClient: undefined,
  denyWith: "response",
};

/** What a queued message counts beyond its payload, so that empty ones fill a queue too. */
export const MESSAGE_OVERHEAD = 128;

type Parser<T> = (name: string, value: unknown) => T;

const quota: Parser<ConnectionLimit | undefined> = (name, value) =>
  value === false ? undefined : new ConnectionLimit(count(name, value));

const PARSERS: { [Name in keyof Limits]: Parser<Limits[Name]> } = {
  origins: (_, value) => toOriginCheck(value),
  handshakeTimeout: timeLimit,
  maxMessageBytes: limit,
  maxJsonDepth: limit,
  maxInboxBytes: limit,
  highWaterBytes: limit,
  maxOutboxBytes: limit,
  sendTimeout: timeLimit,
  pingInterval: timeLimit,
  idleTimeout: timeLimit,
  closeTimeout: timeLimit,
  maxConnections: quota,
  maxConnectionsPerClient: quota,
  rateLimit: parseRateLimit,
  denyWith(name, value) {
    if (value === "response" || value === "close") return value;
    throw badOption(name, value, '"response" or "close"');
  },
};

export const LIMIT_NAMES = Object.keys(PARSERS) as readonly (keyof Limits)[];

/** Checks the limits that `options` sets. Spread the result over the limits further out. */
export function parseLimits(options: LimitOptions<never>): Partial<Limits> {
  return Object.fromEntries(
    LIMIT_NAMES.filter((name) => options[name] !== undefined)
      .map((name) => [name, PARSERS[name](name, options[name])]),
  );
}
