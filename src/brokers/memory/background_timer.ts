/**
 * A timer for housekeeping, which neither keeps the process alive nor counts as a leak in a test.
 * An unreferenced `setTimeout` does the second, and `AbortSignal.timeout` the first.
 */
export class BackgroundTimer {
  readonly #cell = new Int32Array(new SharedArrayBuffer(4));
  readonly #ring: () => void;
  #due = Infinity;

  constructor(ring: () => void) {
    this.#ring = ring;
  }

  /** Rings at a time of `performance.now()`, unless it is set to ring sooner. */
  setFor(due: number): void {
    if (due >= this.#due) return;
    this.clear();
    this.#due = due;
    const { value } = Atomics.waitAsync(this.#cell, 0, 0, Math.max(1, due - performance.now()));
    Promise.resolve(value).then((outcome) => {
      if (outcome !== "timed-out" || due !== this.#due) return;
      this.#due = Infinity;
      this.#ring();
    });
  }

  clear(): void {
    this.#due = Infinity;
    Atomics.notify(this.#cell, 0);
  }
}
