import { Queue } from "./queue.ts";

interface Waiter {
  readonly weight: number;
  readonly since: number;
  readonly turn: PromiseWithResolvers<void>;
}

/** Bounds the total weight of the work under way. The rest waits, and starts in order. */
export class WeightedSemaphore {
  readonly #capacity: number;
  readonly #patience: number;
  readonly #waiters = new Queue<Waiter>();
  #load = 0;

  /**
   * When some work fails, all that has waited for over `patience` milliseconds fails with it. A long
   * queue would otherwise sit out one timeout after another.
   */
  constructor(capacity: number, patience: number) {
    this.#capacity = capacity;
    this.#patience = patience;
  }

  /** Work of any weight may start while there is some room. */
  async run<T>(weight: number, work: () => Promise<T>): Promise<T> {
    if (this.#load < this.#capacity) this.#load += weight;
    else {
      const turn = Promise.withResolvers<void>();
      this.#waiters.push({ weight, since: performance.now(), turn });
      await turn.promise;
    }
    let failure: { error: unknown } | undefined;
    try {
      return await work();
    } catch (error) {
      failure = { error };
      throw error;
    } finally {
      this.#load -= weight;
      this.#admit(failure);
    }
  }

  #admit(failure: { error: unknown } | undefined): void {
    while (this.#load < this.#capacity && this.#waiters.length > 0) {
      const { weight, since, turn } = this.#waiters.shift()!;
      if (failure && performance.now() - since > this.#patience) turn.reject(failure.error);
      else {
        this.#load += weight;
        turn.resolve();
      }
    }
  }
}
