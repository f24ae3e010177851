import type { RawConnection } from "../connection/io.ts";
import { MAX_DELAY, type Timer } from "../util/timers.ts";

/** The shortest time between the answers to a ping that asks for more than one. */
const MIN_REPEAT = 50;

/** The control messages that are answered later. Each has at most one timer, which ends with the connection. */
export class ControlTimers {
  #repeating: ReturnType<typeof setInterval> | undefined;
  #delaying: Timer;
  #ended = false;

  constructor(raw: RawConnection) {
    raw.onEnd(() => {
      this.#ended = true;
      this.stopRepeating();
      clearTimeout(this.#delaying);
    });
  }

  /** Shows life until the next frame: a long one, behind which the client's pings would wait. */
  repeat(answer: () => void, period: number): void {
    this.stopRepeating();
    if (this.#ended) return;
    this.#repeating = setInterval(answer, Math.min(Math.max(period, MIN_REPEAT), MAX_DELAY));
  }

  stopRepeating(): void {
    if (this.#repeating !== undefined) clearInterval(this.#repeating);
    this.#repeating = undefined;
  }

  /** Answers after `delay`. Returns false, and does nothing, if another answer is waiting. */
  postpone(answer: () => void, delay: number): boolean {
    if (this.#delaying !== undefined || this.#ended) return false;
    this.#delaying = setTimeout(() => {
      this.#delaying = undefined;
      answer();
    }, Math.min(delay, MAX_DELAY));
    return true;
  }
}
