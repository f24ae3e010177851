import { Queue } from "../util/queue.ts";
import { stateError } from "./errors.ts";
import type { Data } from "./frame.ts";
import { MESSAGE_OVERHEAD } from "./limits.ts";
import type { Close, IncomingMessage } from "./messages.ts";

/** A message or, once there are no more, the end. */
export type Incoming = Data | Close;

export function isClose(item: Incoming): item is Close {
  return typeof item !== "string" && !(item instanceof Uint8Array);
}

export function toMessage(item: Incoming): IncomingMessage {
  if (typeof item === "string") return { type: "websocket.receive", text: item };
  if (item instanceof Uint8Array) return { type: "websocket.receive", bytes: item };
  return { type: "websocket.disconnect", code: item.code, reason: item.reason };
}

/** Whoever waits for the next message. */
export interface Waiter {
  deliver(item: Incoming): void;
  fail(error: unknown): void;
}

/** Hears how much an inbox holds. */
export interface InboxOwner {
  inboxChanged(by: number): void;
}

/** Messages that the application has not read yet, and behind them the end. */
export class Inbox {
  /** What the waiting messages count, overhead included. */
  bytes = 0;
  /** A message goes straight to the waiter, if there is one. Withdrawing it consumes nothing. */
  waiter: Waiter | undefined = undefined;
  readonly #owner: InboxOwner | undefined;
  /** Each message, and then what it counts. */
  #queue: Queue<Data | number> | undefined;
  #end: Close | undefined;

  constructor(owner?: InboxOwner) {
    this.#owner = owner;
  }

  get length(): number {
    return (this.#queue?.length ?? 0) / 2;
  }

  /** The next item, if it is there. The end stays, for every later call. */
  take(): Incoming | undefined {
    if (this.waiter) {
      throw stateError("receive", "another receive is waiting", "read from one place at a time");
    }
    const data = this.#queue?.shift() as Data | undefined;
    if (data === undefined) return this.#end;
    this.#count(-(this.#queue!.shift() as number));
    return data;
  }

  /** Has `waiter` called once, after `take` found nothing. */
  wait(waiter: Waiter): void {
    this.waiter = waiter;
  }

  push(data: Data, size: number): void {
    if (this.waiter) return this.#deliver(data);
    (this.#queue ??= new Queue()).push(data);
    this.#queue.push(size + MESSAGE_OVERHEAD);
    this.#count(size + MESSAGE_OVERHEAD);
  }

  end(close: Close): void {
    this.#end ??= close;
    if (this.waiter) this.#deliver(close);
  }

  /** Frees what nobody is left to read. */
  clear(): void {
    this.#queue = undefined;
    this.#count(-this.bytes);
  }

  #deliver(item: Incoming): void {
    const waiter = this.waiter!;
    this.waiter = undefined;
    waiter.deliver(item);
  }

  #count(by: number): void {
    this.bytes += by;
    this.#owner?.inboxChanged(by);
  }
}
