import { badOption, count, duration, onlyKnown } from "../util/options.ts";
import { TokenBucket } from "../util/token_bucket.ts";

/**
 * A token bucket: a burst of `messages`, refilled evenly over `per` milliseconds. To name
 * the type, write `RateLimit<Connection>`.
 */
export interface RateLimit<Socket = unknown> {
  /** The size of the bucket. */
  messages: number;
  /** The time to refill it. */
  per: number;
  /** Called in place of closing, with each message over the limit. The handler does not see it. */
  onExceeded?: (ws: Socket, data: string | Uint8Array) => unknown;
}

/** Checks the `rateLimit` option. */
export function parseRateLimit(name: string, value: unknown): RateLimit | undefined {
  if (value === false) return undefined;
  if (typeof value !== "object" || !value) throw badOption(name, value, "{ messages, per }");
  onlyKnown(value, ["messages", "per", "onExceeded"]);
  const { messages, per, onExceeded } = value as RateLimit;
  if (onExceeded !== undefined && typeof onExceeded !== "function") {
    throw badOption(`${name}.onExceeded`, onExceeded, "a function");
  }
  return {
    messages: count(`${name}.messages`, messages),
    per: duration(`${name}.per`, per),
    onExceeded,
  };
}

/** A full bucket for one connection, if there is a limit. */
export function bucketFor(rate: RateLimit | undefined): TokenBucket | undefined {
  return rate && new TokenBucket(rate.messages, rate.per);
}
