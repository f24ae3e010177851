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

  /** Takes a token, if there is one. */
  take(): boolean {
    const now = performance.now();
    const refill = (now - this.#at) * this.#size / this.#period;
    this.#tokens = Math.min(this.#size, this.#tokens + refill);
    this.#at = now;
    if (this.#tokens < 1) return false;
    this.#tokens--;
    return true;
  }
}
