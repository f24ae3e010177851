import { type Connection, rawOf } from "../connection/connection.ts";
import { MAX_CREDIT } from "../contract/wire.ts";
import { bucketFor } from "../gateway/rate_limit.ts";
import type { TokenBucket } from "../util/token_bucket.ts";
import type { Definition } from "./definition.ts";
import type { Load, Slot } from "./pending_replies.ts";

/** The longest that credit is held back in order to keep the reserve. */
const MAX_RESERVE_WAIT = 1000;

/** Decides whether a connection has room for one more request. */
export class CallLimits {
  readonly load: Load = { calls: 0, notifications: 0, subscriptions: 0, bytes: 0 };
  readonly #definition: Definition;
  readonly #maxBytes: number;
  /** The gateway counts frames against `rateLimit`, and a batch is only one. */
  readonly #rateBucket: TokenBucket | undefined;
  /** The part of the rate that credit leaves for the calls that the app makes meanwhile. */
  readonly #reserve: number;

  constructor(ws: Connection, definition: Definition) {
    const { limits } = rawOf(ws);
    this.#definition = definition;
    this.#maxBytes = limits.maxInboxBytes;
    this.#rateBucket = bucketFor(limits.rateLimit);
    this.#reserve = Math.floor((limits.rateLimit?.messages ?? 0) / 4);
  }

  /** How many requests the rate has room for now. Absent where there is no limit. */
  get credit(): number | undefined {
    if (!this.#rateBucket) return undefined;
    const tokens = Math.floor(this.#rateBucket.tokens);
    return Math.min(Math.max(tokens - this.#reserve, 1), tokens, MAX_CREDIT);
  }

  /** How long to wait before giving `credit`. */
  get creditDelay(): number {
    const bucket = this.#rateBucket;
    if (!bucket) return 0;
    const reserved = Math.min(bucket.timeUntil(this.#reserve + 1), MAX_RESERVE_WAIT);
    return Math.ceil(Math.max(bucket.timeUntil(1), reserved));
  }

  /** Takes a place, or else returns the option that leaves none. */
  take(slot: Slot): string | undefined {
    const { load } = this;
    const { maxConcurrentCalls, maxQueuedCalls, maxStreams } = this.#definition;
    const lasting = slot === "subscriptions";
    const max = lasting ? maxStreams : maxConcurrentCalls + maxQueuedCalls;
    if (load[slot] >= max || (load[slot] > 0 && load.bytes > this.#maxBytes)) {
      return lasting ? "maxStreams" : "maxQueuedCalls";
    }
    if (this.#rateBucket?.take() === false) return "rateLimit";
    load[slot]++;
  }
}
