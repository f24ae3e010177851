import { BrokerError } from "../brokers/errors.ts";
import { type Connection, rawOf } from "../connection/connection.ts";
import { RpcError } from "../contract/errors.ts";
import { RETRY, UNAVAILABLE } from "../contract/wire.ts";
import { onAbort } from "../util/listeners.ts";
import { handled } from "../util/promises.ts";
import { sleep } from "../util/timers.ts";
import { Call, type CallInit } from "./call.ts";
import type { Sender } from "./sender.ts";

/** How many requests for an acknowledgement a client may leave unanswered. */
const MAX_UNACKNOWLEDGED = 4;
/** One is made after this many characters at the latest. So the window is four times this. */
export const ACK_LENGTH = 32 * 1024;

/** The client opens it again as soon as it is told of an outage, so the telling waits. */
const OUTAGE_DELAY = 1000;

/** Counts what is sent, and says when it is time to ask for an acknowledgement. */
export class AckCounter {
  readonly #every: number;
  #count = 0;
  #length = 0;

  constructor(every: number) {
    this.#every = every;
  }

  add(length: number): boolean {
    const due = ++this.#count >= this.#every || (this.#length += length) >= ACK_LENGTH;
    if (due) this.#count = this.#length = 0;
    return due;
  }
}

/** What opens a stream or a watch. */
export interface SubscriptionInit extends CallInit {
  readonly ws: Connection;
  readonly sender: Sender;
  /** Whether the client acknowledges. If not, only its socket can hold the source back. */
  readonly windowed: boolean;
  readonly cursor: string | undefined;
}

/**
 * A stream or a watch: a request that is sent messages until its answer. The kernel's buffers hold
 * megabytes, so only the client's acknowledgements tell how far behind it is.
 */
export abstract class Subscription extends Call {
  protected readonly ws: Connection;
  protected readonly sender: Sender;
  protected readonly windowed: boolean;
  /** The start of each message's params. */
  protected readonly idMember: string;
  #unacknowledged = 0;
  #acknowledged: (() => void) | undefined;

  constructor(init: SubscriptionInit) {
    super(init);
    this.ws = init.ws;
    this.sender = init.sender;
    this.windowed = init.windowed;
    this.idMember = `"id":${JSON.stringify(init.id)}`;
    this.context.cursor = init.cursor;
  }

  override async run(input: unknown, peer: unknown, deps: unknown): Promise<void> {
    const { kind, resume } = this.method;
    const { counters } = rawOf(this.ws);
    const gauge = kind === "stream" ? "streams" : "watches";
    counters.count(gauge, 1);
    try {
      await super.run(input, peer, deps);
    } catch (error) {
      if (!(error instanceof BrokerError && this.windowed && (resume || kind === "watch"))) {
        throw error;
      }
      await sleep(OUTAGE_DELAY, this.context.signal);
      throw new RpcError(UNAVAILABLE, "Unavailable: open it again", RETRY);
    } finally {
      counters.count(gauge, -1);
    }
  }

  acknowledge(): void {
    if (this.#unacknowledged === 0) return;
    this.#unacknowledged--;
    this.#acknowledged?.();
    this.#acknowledged = undefined;
  }

  /** The message that is being sent asks for an acknowledgement. */
  protected expectAck(): void {
    this.#unacknowledged++;
    this.sender.framing.expectAnswer();
  }

  /** Nothing while the client keeps up. Else a promise, after which to ask again. */
  protected backpressure(): Promise<void> | undefined {
    if (this.#unacknowledged < MAX_UNACKNOWLEDGED) return this.sender.drained();
    return new Promise((resolve) => this.#acknowledged = resolve);
  }

  /** Rejects when the client cancels or leaves. */
  protected aborted(): Promise<never> {
    const { signal } = this.context;
    return handled(new Promise((_, reject) => onAbort(signal, () => reject(signal.reason))));
  }
}
