import { startInterval, stopInterval, type Ticker } from "./shared_interval.ts";

/** Half of the wait. It has two, so that a blocked event loop is not taken for a client that left. */
const HALF = 1000;

/**
 * The deadline for an upgraded socket to open: an engine may say nothing of a client that left before
 * the upgrade. A timer of its own would be a twentieth of a handshake's cost.
 */
export class OpenWait implements Ticker {
  index = 0;
  group: Ticker["group"] = undefined;
  readonly #expired: () => void;
  #halves = 0;

  constructor(expired: () => void) {
    this.#expired = expired;
    startInterval(this, HALF);
  }

  tick(): void {
    if (++this.#halves < 2) return;
    this.stop();
    this.#expired();
  }

  stop(): void {
    stopInterval(this, HALF);
  }
}
