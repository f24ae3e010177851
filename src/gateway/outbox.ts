import { DONE, handled } from "../util/promises.ts";
import { Queue } from "../util/queue.ts";
import { Frame } from "./frame.ts";
import { DEFAULT_LIMITS, type Limits, MESSAGE_OVERHEAD } from "./limits.ts";
import { startInterval, stopInterval, type Ticker } from "./shared_interval.ts";
import type { Counters } from "./stats.ts";
import { SPLIT_BYTES, type SubprotocolHooks } from "./subprotocol.ts";
import type { Transport } from "./transport.ts";

/** What an outbox needs from its session. */
export interface OutboxOwner {
  readonly limits: Limits;
  readonly counters: Counters;
  readonly subprotocolHooks?: SubprotocolHooks;
  /** The client is too far behind. The owner must `clear` the outbox. */
  overflowed(cause: string): void;
  /** After `drain`: everything has gone to the operating system. */
  emptied(): void;
}

interface QueuedFrame {
  readonly frame: Frame;
  /** Absent if nobody waits for it. */
  readonly sent: PromiseWithResolvers<void> | undefined;
}

/** The longest pause between two looks at an engine that is full. */
const MAX_POLL = 50;
const LINGER_POLL = 20;
/** Where progress shows by whole messages, a larger one gets a timeout for each such step. */
const STEP_BYTES = 1024 * 1024;

/**
 * Messages on their way to a client.
 *
 * An engine that was seen empty earns credit up to the high-water mark, and a send within it is
 * handed over unchecked. Without credit each send looks at the engine first, and waits here if it is
 * full. A full engine is polled. One that is only in use is looked at on a slow shared timer, which
 * notices a stall below the mark.
 */
export class Outbox implements Ticker {
  // A broadcast touches the first five, so they share a cache line.
  /** Set as the connection starts to end. What is posted afterwards is ignored. */
  sealed = false;
  #credit = 0;
  #transport: Transport | undefined;
  readonly #counters: Counters;
  /** The largest message handed over since the engine was last seen empty. */
  #largest = 0;
  index = 0;
  group: Ticker["group"] = undefined;
  readonly #owner: OutboxOwner;
  readonly #mark: number;
  #queue: Queue<QueuedFrame> | undefined;
  #queuedBytes = 0;
  /** What the engine held at the last look, and when that last fell. */
  #seen = 0;
  #progressAt = 0;
  #poll: ReturnType<typeof setTimeout> | undefined;
  #watching = false;
  #draining = false;

  constructor(owner: OutboxOwner) {
    const { highWaterBytes } = owner.limits;
    this.#owner = owner;
    this.#counters = owner.counters;
    // With the mark off no send waits, but the backlog still stays here, where it can be bounded.
    this.#mark = highWaterBytes === Infinity ? DEFAULT_LIMITS.highWaterBytes : highWaterBytes;
  }

  get isEmpty(): boolean {
    return this.#queuedBytes === 0;
  }

  /** Whether the client has been taking a backlog in the last `period`. */
  movedWithin(period: number): boolean {
    return (this.#isBlocked || this.#largest >= this.#mark) && !this.#stalledFor(period);
  }

  /** The socket is open. */
  attach(transport: Transport): void {
    this.#transport = transport;
    this.pump();
  }

  /** Sends a frame that may be shared, and never waits. */
  post(frame: Frame): void {
    if (!this.sealed && !this.#tryHand(frame)) this.#enqueue({ frame, sent: undefined });
  }

  /** Sends a frame, and resolves once the engine has it. */
  write(frame: Frame): Promise<void> {
    if (this.#tryHand(frame)) return DONE;
    // A caller who does not wait is free to reuse its bytes.
    if (typeof frame.data !== "string") frame = new Frame(new Uint8Array(frame.data));
    const sent = Promise.withResolvers<void>();
    this.#enqueue({ frame, sent });
    if (this.#owner.limits.highWaterBytes === Infinity) sent.resolve();
    return handled(sent.promise);
  }

  /** Has the owner told when all is sent. From now on `closeTimeout` bounds a stall too. */
  drain(): void {
    this.#draining = true;
    this.pump();
  }

  /** Stops for good, and rejects the sends that wait. */
  clear(error: () => Error): void {
    clearTimeout(this.#poll);
    this.#transport = this.#poll = undefined;
    this.#rest();
    this.#count(-this.#queuedBytes);
    let reason: Error | undefined;
    for (let entry; (entry = this.#queue?.shift());) entry.sent?.reject(reason ??= error());
  }

  /** Hands over what the engine has room for, and decides when to look again. */
  pump(): void {
    if (!this.#transport) return;
    // With credit left there is nothing to learn, which saves a look for each lone message.
    if (!this.#isBlocked && (!this.#watching || this.#credit > 0)) return;
    this.#look();
    while (!this.isEmpty && this.#hasRoom()) {
      const { frame, sent } = this.#queue!.shift()!;
      this.#count(-frame.size - MESSAGE_OVERHEAD);
      this.#hand(frame);
      sent?.resolve();
    }
    if (!this.#draining || !this.isEmpty || this.#look() > 0) return this.#schedule();
    const linger = this.#transport.linger?.() ?? 0;
    if (linger <= 0) return this.#owner.emptied();
    this.#poll ??= setTimeout(() => this.#polled(), Math.min(linger, LINGER_POLL));
  }

  /** The slow look. */
  tick(): void {
    if (this.#isBlocked) return;
    if (this.#look() > 0) this.#checkStall();
    else this.#rest();
  }

  get #isBlocked(): boolean {
    return !this.isEmpty || this.#draining;
  }

  #stalledFor(period: number): boolean {
    const steps = this.#transport?.stepwise ? Math.max(1, this.#largest / STEP_BYTES) : 1;
    return performance.now() - this.#progressAt >= period * steps;
  }

  #tryHand(frame: Frame): boolean {
    if (this.#credit <= 0) {
      if (!this.#transport || !this.isEmpty || !this.#hasRoom()) return false;
      this.#schedule();
    }
    this.#hand(frame);
    return true;
  }

  #hasRoom(): boolean {
    return this.#credit > 0 || this.#look() < this.#mark;
  }

  #hand(frame: Frame): void {
    this.#counters.messagesOut++;
    this.#counters.bytesOut += frame.size;
    if (frame.size > this.#largest) this.#largest = frame.size;
    const parts = frame.size > SPLIT_BYTES && this.#owner.subprotocolHooks?.split(frame);
    if (!parts) this.#transport!.send(frame);
    else for (const part of parts) this.#transport!.send(part);
    if (this.#credit > 0) this.#credit -= frame.size + MESSAGE_OVERHEAD;
    else this.#seen = this.#transport!.buffered;
  }

  #look(): number {
    const held = this.#transport!.buffered;
    if (held < this.#seen || this.#seen === 0) this.#progressAt = performance.now();
    if (held === 0) this.#largest = 0;
    this.#credit = held === 0 ? this.#mark : 0;
    return this.#seen = held;
  }

  #enqueue(entry: QueuedFrame): void {
    const { maxOutboxBytes } = this.#owner.limits;
    // A lone message may be of any size, so a handler that awaits its sends never overflows.
    const alone = this.isEmpty;
    (this.#queue ??= new Queue()).push(entry);
    this.#count(entry.frame.size + MESSAGE_OVERHEAD);
    if (!alone && this.#queuedBytes > maxOutboxBytes) {
      this.#owner.overflowed(`maxOutboxBytes: more than ${maxOutboxBytes} bytes wait to be sent`);
    } else if (this.#transport) this.#schedule();
  }

  #schedule(): void {
    if (!this.#watching) startInterval(this, this.#owner.limits.sendTimeout / 4);
    this.#watching = true;
    if (!this.#isBlocked || this.#poll !== undefined) return;
    const delay = Math.min((performance.now() - this.#progressAt) / 4 + 1, MAX_POLL);
    this.#poll = setTimeout(() => this.#polled(), delay);
  }

  /** At rest there is no timer and no credit, so the next send starts the watch again. */
  #rest(): void {
    if (this.#watching) stopInterval(this, this.#owner.limits.sendTimeout / 4);
    this.#watching = false;
    this.#credit = 0;
  }

  #polled(): void {
    this.#poll = undefined;
    if (!this.#isBlocked) return;
    if (this.#look() > 0) this.#checkStall();
    this.pump();
  }

  #checkStall(): void {
    const { limits } = this.#owner;
    const closing = this.#draining && limits.closeTimeout < limits.sendTimeout;
    const option = closing ? "closeTimeout" : "sendTimeout";
    if (!this.#stalledFor(limits[option])) return;
    this.#owner.overflowed(`${option}: nothing could be sent for ${limits[option]} ms`);
  }

  #count(by: number): void {
    this.#queuedBytes += by;
    this.#counters.queuedBytes += by;
  }
}
