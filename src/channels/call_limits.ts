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
  /**
   * The gateway counts frames against `rateLimit`, and a batch is only one. Notifications that may be
   * dropped get what the others leave of `all`, so they never crowd a call out.
   */
  readonly #rate: { readonly requests: TokenBucket; readonly all: TokenBucket } | undefined;
  /** The part of the rate that credit leaves for the calls that the app makes meanwhile. */
  readonly #reserve: number;

  constructor(ws: Connection, definition: Definition) {
    const { maxInboxBytes, rateLimit } = rawOf(ws).limits;
    this.#definition = definition;
    this.#maxBytes = maxInboxBytes;
    this.#rate = rateLimit && { requests: bucketFor(rateLimit)!, all: bucketFor(rateLimit)! };
    this.#reserve = Math.floor((rateLimit?.messages ?? 0) / 4);
  }

  /** How many messages the rate has room for now. Absent where there is no limit. */
  get credit(): number | undefined {
    if (!this.#rate) return undefined;
    const { requests, all } = this.#rate;
    const spare = Math.max(requests.tokens - this.#reserve, 1);
    return Math.max(0, Math.floor(Math.min(spare, requests.tokens, all.tokens, MAX_CREDIT)));
  }

  /** How long to wait before giving `credit`. */
  get creditDelay(): number {
    if (!this.#rate) return 0;
    const { requests, all } = this.#rate;
    const reserved = Math.min(requests.timeUntil(this.#reserve + 1), MAX_RESERVE_WAIT);
    return Math.ceil(Math.max(requests.timeUntil(1), all.timeUntil(1), reserved));
  }

  /** Takes a place, or else returns the option that leaves none. `ending` streams lend theirs. */
  take(slot: Slot, ending: number): string | undefined {
    const { load } = this;
    const { maxConcurrentCalls, maxQueuedCalls, maxStreams } = this.#definition;
    const lasting = slot === "subscriptions";
    const max = lasting
      ? maxStreams + Math.min(ending, maxStreams)
      : maxConcurrentCalls + maxQueuedCalls;
    if (load[slot] >= max || (load[slot] > 0 && load.bytes > this.#maxBytes)) {
      return lasting ? "maxStreams" : "maxQueuedCalls";
    }
    const rate = this.#rate;
    const yields = slot === "notifications";
    if (rate && !((yields || rate.requests.take()) && rate.all.take(!yields))) return "rateLimit";
    load[slot]++;
  }
}
