/** Counts connections by key. It is made where its option is set, and shared by the routes below. */
export class ConnectionLimit {
  readonly max: number;
  readonly #used = new Map<string, number>();

  constructor(max: number) {
    this.max = max;
  }

  isFull(key: string): boolean {
    return (this.#used.get(key) ?? 0) >= this.max;
  }

  /** Takes a place, and returns the function that gives it back. */
  take(key: string): () => void {
    this.#used.set(key, (this.#used.get(key) ?? 0) + 1);
    return () => {
      const left = this.#used.get(key)! - 1;
      if (left === 0) this.#used.delete(key);
      else this.#used.set(key, left);
    };
  }
}
