import { detached } from "../../gateway/context.ts";
import { after, type Timer } from "../../util/timers.ts";

const MIN_INTERVAL = 50;

/**
 * Gathers news and passes it on in batches: the first at once, and later ones at intervals. Slots
 * move by the thousand, and whoever is told goes through all of its rooms.
 */
export class Batcher<T> {
  readonly #deliver: (items: ReadonlySet<T>) => void;
  #items = new Set<T>();
  #timer: Timer;
  #deliveredAt = -Infinity;
  #closed = false;

  constructor(deliver: (items: ReadonlySet<T>) => void) {
    this.#deliver = deliver;
  }

  add(item: T): void {
    if (this.#closed) return;
    this.#items.add(item);
    this.#timer ??= detached(() => {
      const delay = Math.max(0, this.#deliveredAt + MIN_INTERVAL - performance.now());
      return after(delay, () => this.#flush());
    });
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  #flush(): void {
    const items = this.#items;
    this.#items = new Set();
    this.#timer = undefined;
    this.#deliveredAt = performance.now();
    this.#deliver(items);
  }
}
