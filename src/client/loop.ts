import { onAbort } from "../util/listeners.ts";

/** A value on its way to the app. */
export interface Delivery {
  readonly data: unknown;
  /** Called when the app has taken it, or with `false` if its listener failed. */
  readonly taken?: ((well: boolean) => void) | undefined;
}

/** The iterator of events or of a stream. Unlike a generator, it can be left while it waits. */
export class Loop<T extends Delivery> implements AsyncIterableIterator<unknown> {
  buffer: T[] = [];
  readonly #left: (unread: T[]) => void;
  readonly #sleepers: (() => void)[] = [];
  #ended = false;
  #failure: [error?: unknown] = [];
  #forgetSignal: (() => void) | undefined;

  /** `left` is called when the app stops reading, perhaps more than once. */
  constructor(left: (unread: T[]) => void) {
    this.#left = left;
  }

  /** Leaves the loop when `signal` aborts. With `throws`, the reader gets its reason. */
  until(signal: AbortSignal | undefined, throws?: boolean): this {
    this.#forgetSignal = onAbort(signal, () => {
      this.return();
      if (throws) this.#failure = [signal!.reason];
    });
    return this;
  }

  push(delivery: T): void {
    if (this.#ended) return;
    this.buffer.push(delivery);
    this.#wake();
  }

  /** No more will come. The reader gets the error, if one is given, after what is buffered. */
  end(...failure: [error?: unknown]): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#failure = failure;
    this.#wake();
  }

  async next(): Promise<IteratorResult<unknown>> {
    while (!this.buffer.length) {
      if (this.#ended) {
        const failure = this.#failure;
        const end = this.return();
        if (failure.length) throw failure[0];
        return end;
      }
      await new Promise<void>((wake) => this.#sleepers.push(wake));
    }
    const { data, taken } = this.buffer.shift()!;
    taken?.(true);
    return { done: false, value: data };
  }

  return(): Promise<IteratorResult<unknown>> {
    this.end();
    this.#failure = [];
    this.#forgetSignal?.();
    this.#left(this.buffer.splice(0));
    return Promise.resolve({ done: true, value: undefined });
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  #wake(): void {
    while (this.#sleepers.length) this.#sleepers.shift()!();
  }
}
