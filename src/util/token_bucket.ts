/** Allows a burst of `size`, and refills evenly over `period` milliseconds. */
export class TokenBucket {
  readonly #size: number;
  readonly #period: number;
  #tokens: number;
  #at = performance.now();

  constructor(size: number, period: number) {
    this.#tokens = this.#size = size;
    this.#period = period;
  }

  /** How many there are now. */
  get tokens(): number {
    const now = performance.now();
    const refill = (now - this.#at) * this.#size / this.#period;
    this.#at = now;
    return this.#tokens = Math.min(this.#size, this.#tokens + refill);
  }

  /** Takes a token, if there is one. With `inDebt` it takes one that is yet to come. */
  take(inDebt = false): boolean {
    if (this.tokens < 1 && !inDebt) return false;
    this.#tokens--;
    return true;
  }

  /** How long it takes until there are this many. */
  timeUntil(tokens: number): number {
    return Math.max(0, (tokens - this.tokens) * this.#period / this.#size);
  }
}
