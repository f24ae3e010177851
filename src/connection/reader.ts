import type { Inbox, Incoming, Waiter } from "../gateway/inbox.ts";
import { duration } from "../util/options.ts";
import { handled } from "../util/promises.ts";

/** Options of every receive. One that gives up consumes nothing. */
export interface ReceiveOptions {
  /** Rejects with a `TimeoutError` after this many milliseconds without a message. */
  timeout?: number;
  /** Rejects with the signal's reason when it aborts. */
  signal?: AbortSignal;
}

/** Turns what was read into the caller's result, or throws. */
export type Convert<T> = (item: Incoming) => T | Promise<T>;

/** Reads an inbox at the cost of one promise a message. */
export class Reader implements Waiter {
  readonly #inbox: Inbox;
  /** The read that is waiting, if any. */
  #convert: Convert<unknown> | undefined;
  #pending: PromiseWithResolvers<unknown> | undefined;
  #cleanUp: (() => void) | undefined;

  constructor(inbox: Inbox) {
    this.#inbox = inbox;
  }

  /** Its rejections count as handled, since a client can cause them. `what` is for a timeout. */
  read<T>(what: string, convert: Convert<T>, options: ReceiveOptions | undefined): Promise<T> {
    try {
      if (options?.timeout !== undefined) duration("timeout", options.timeout, 0);
      options?.signal?.throwIfAborted();
      const item = this.#inbox.take();
      if (item !== undefined) {
        const result = convert(item);
        return result instanceof Promise ? handled(result) : Promise.resolve(result);
      }
    } catch (error) {
      return handled(Promise.reject(error));
    }
    this.#convert = convert;
    const { promise } = this.#pending = Promise.withResolvers();
    if (options) this.#limit(what, options);
    this.#inbox.wait(this);
    return promise as Promise<T>;
  }

  /** Ends a waiting read with `result`, if it is the one that uses `convert`. */
  cancel<T>(convert: Convert<T>, result: T): void {
    if (this.#convert === convert) this.#settle().resolve(result);
  }

  deliver(item: Incoming): void {
    const convert = this.#convert!;
    const { promise, resolve, reject } = this.#settle();
    try {
      const result = convert(item);
      if (result instanceof Promise) handled(promise);
      resolve(result);
    } catch (error) {
      handled(promise);
      reject(error);
    }
  }

  fail(error: unknown): void {
    const { promise, reject } = this.#settle();
    handled(promise);
    reject(error);
  }

  #settle(): PromiseWithResolvers<unknown> {
    const pending = this.#pending!;
    this.#cleanUp?.();
    this.#inbox.waiter =
      this.#convert =
      this.#pending =
      this.#cleanUp =
        undefined;
    return pending;
  }

  #limit(what: string, { timeout, signal }: ReceiveOptions): void {
    if (timeout === undefined && !signal) return;
    const onAbort = () => this.fail(signal!.reason);
    const onTimeout = () => {
      this.fail(new DOMException(`Waited ${timeout} ms for ${what}, in vain`, "TimeoutError"));
    };
    const timer = timeout === undefined ? undefined : setTimeout(onTimeout, timeout);
    signal?.addEventListener("abort", onAbort);
    this.#cleanUp = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", onAbort);
    };
  }
}
