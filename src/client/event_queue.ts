import { keep, onAbort } from "../util/listeners.ts";

/** An event on its way to the app. */
export interface Delivery {
  readonly data: unknown;
  /** Set if the server waits to hear whether the app took it. */
  readonly acknowledge?: ((taken: boolean) => void) | undefined;
}

/** What a queue needs of its client. */
export interface EventQueueHost {
  readonly maxBuffered: number;
  readonly report: (error: unknown) => void;
  /** Events were dropped because nobody read them. */
  readonly overflowed: () => void;
}

/** The listeners and loops of one event name, and the events that came while there were none. */
export class EventQueue {
  readonly #host: EventQueueHost;
  /** Called with nothing when the client closes. */
  readonly #takers = new Set<(delivery?: Delivery) => void>();
  #unheard: Delivery[] = [];
  #overflowed = false;
  #ended = false;

  constructor(host: EventQueueHost) {
    this.#host = host;
  }

  push(delivery: Delivery): void {
    if (this.#unheard.length >= this.#host.maxBuffered) {
      this.#unheard = [];
      this.#overflowed = true;
    }
    this.#unheard.push(delivery);
    this.#drain();
  }

  end(): void {
    this.#ended = true;
    for (const take of this.#takers) take();
  }

  listen(listener: (data: never) => unknown, signal?: AbortSignal): () => void {
    // Not now: a listener must not run before its caller holds the way to stop it.
    Promise.resolve().then(() => this.#drain());
    return keep(this.#takers, async (delivery) => {
      if (!delivery) return;
      try {
        const result = listener(delivery.data as never);
        if (result) await result;
        delivery.acknowledge?.(true);
      } catch (error) {
        delivery.acknowledge?.(false);
        this.#host.report(error);
      }
    }, signal);
  }

  /** Starts to collect events at once, not at the first `next()`. */
  iterate(signal?: AbortSignal): AsyncIterableIterator<unknown> {
    let buffer: Delivery[] = [];
    let left = false;
    const sleepers: (() => void)[] = [];
    const take = (delivery?: Delivery) => {
      if (delivery) {
        if (buffer.length >= this.#host.maxBuffered) {
          buffer = [];
          this.#host.overflowed();
        }
        buffer.push(delivery);
      }
      while (sleepers.length) sleepers.shift()!();
    };
    const leave = () => {
      left = true;
      // What the loop did not get to is kept for the next one.
      if (this.#takers.delete(take) && !this.#takers.size) this.#unheard.unshift(...buffer);
      buffer = [];
      take();
    };
    this.#takers.add(take);
    const forgetSignal = onAbort(signal, leave);
    this.#drain();
    const iterator: AsyncIterableIterator<unknown> = {
      [Symbol.asyncIterator]: () => iterator,
      next: async () => {
        while (!buffer.length) {
          if (left || this.#ended) return iterator.return!();
          await new Promise<void>((wake) => sleepers.push(wake));
        }
        const { data, acknowledge } = buffer.shift()!;
        acknowledge?.(true);
        return { done: false, value: data };
      },
      return: () => {
        forgetSignal();
        leave();
        return Promise.resolve({ done: true, value: undefined });
      },
    };
    return iterator;
  }

  #drain(): void {
    while (this.#takers.size && this.#unheard.length) {
      if (this.#overflowed) {
        this.#overflowed = false;
        this.#host.overflowed();
        continue;
      }
      const delivery = this.#unheard.shift();
      for (const take of [...this.#takers]) take(delivery);
    }
  }
}
