import { Queue } from "../util/queue.ts";

/** What a room reports over time, read with `for await`. It starts collecting when it is made. */
export interface RoomStream<T, Ready = void> extends AsyncIterableIterator<T>, Disposable {
  /** Resolves once it is live. It need not be awaited: the iterator throws the same errors. */
  readonly ready: Promise<Ready>;
}

/** Options of the streams of a room. */
export interface StreamOptions {
  /** Ends the iteration, without an error. */
  signal?: AbortSignal;
  /** How far the reader may fall behind before it gets a `GapError`. @default {33554432} */
  maxBytes?: number;
}

/** A bounded queue that reads as an async iterator. After a failure it gives what it has first. */
export class BufferedStream<T, Ready> implements RoomStream<T, Ready> {
  readonly #ready = Promise.withResolvers<Ready>();
  readonly #maxBytes: number;
  readonly #waiting: PromiseWithResolvers<IteratorResult<T, undefined>>[] = [];
  #queue = new Queue<{ item: T; cost: number }>();
  #bytes = 0;
  #error: unknown;
  /** Undefined once nothing more will come. */
  #cleanups: (() => void)[] | undefined = [];

  constructor(maxBytes: number, signal: AbortSignal | undefined) {
    this.#maxBytes = maxBytes;
    this.ready.catch(() => {});
    const abort = () => this[Symbol.dispose]();
    signal?.addEventListener("abort", abort);
    this.onEnd(() => signal?.removeEventListener("abort", abort));
    if (signal?.aborted) abort();
  }

  get ready(): Promise<Ready> {
    return this.#ready.promise;
  }

  get ended(): boolean {
    return !this.#cleanups;
  }

  /** Runs `cleanup` when nothing more will come, or at once if that is now. */
  onEnd(cleanup: () => void): void {
    if (this.#cleanups) this.#cleanups.push(cleanup);
    else cleanup();
  }

  begin(value: Ready): void {
    this.#ready.resolve(value);
  }

  /** False if the reader is too far behind to take it. An empty queue takes any size. */
  push(item: T, cost: number): boolean {
    if (this.ended) return true;
    const waiter = this.#waiting.shift();
    if (waiter) waiter.resolve({ done: false, value: item });
    else if (this.#queue.length > 0 && this.#bytes + cost > this.#maxBytes) return false;
    else {
      this.#queue.push({ item, cost });
      this.#bytes += cost;
    }
    return true;
  }

  /** Nothing more will come. The reader gets the error, if any, after what is queued. */
  end(error?: unknown): void {
    const cleanups = this.#cleanups;
    if (!cleanups) return;
    this.#cleanups = undefined;
    this.#error = error;
    this.#ready.reject(error ?? new DOMException("Ended before it was ready", "AbortError"));
    for (const cleanup of cleanups) cleanup();
    for (const waiter of this.#waiting.splice(0)) this.next().then(waiter.resolve, waiter.reject);
  }

  next(): Promise<IteratorResult<T, undefined>> {
    const queued = this.#queue.shift();
    if (queued) {
      this.#bytes -= queued.cost;
      return Promise.resolve({ done: false, value: queued.item });
    }
    if (!this.ended) {
      const waiter = Promise.withResolvers<IteratorResult<T, undefined>>();
      this.#waiting.push(waiter);
      return waiter.promise;
    }
    const error = this.#error;
    this.#error = undefined;
    return error ? Promise.reject(error) : Promise.resolve({ done: true, value: undefined });
  }

  return(): Promise<IteratorResult<T, undefined>> {
    this[Symbol.dispose]();
    return this.next();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  [Symbol.dispose](): void {
    this.#queue = new Queue();
    this.#error = undefined;
    this.end();
  }
}
