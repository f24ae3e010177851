import type { Timer } from "../util/timers.ts";
import type { Limits } from "./limits.ts";

/** What an idle timer needs from its session. */
export interface IdleTimerOwner {
  readonly limits: Limits;
  /** True while the server's own backlog explains a client's silence. */
  isBacklogged(period: number): boolean;
  evict(code: number, reason: string, cause: string): void;
}

/** Enforces `idleTimeout`: closes a client that sends no message. */
export class IdleTimer {
  readonly #owner: IdleTimerOwner;
  #timer: Timer;
  #messageAt = performance.now();

  /** Returns nothing if the limit is off. */
  static start(owner: IdleTimerOwner): IdleTimer | undefined {
    if (owner.limits.idleTimeout !== Infinity) return new IdleTimer(owner);
  }

  private constructor(owner: IdleTimerOwner) {
    this.#owner = owner;
    this.#check();
  }

  /** A message has come. */
  reset(): void {
    this.#messageAt = performance.now();
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  /** Sleeps until the earliest possible timeout, so that a message need not set a timer. */
  #check(): void {
    const { idleTimeout } = this.#owner.limits;
    const paused = this.#owner.isBacklogged(0);
    const left = paused ? idleTimeout : this.#messageAt + idleTimeout - performance.now();
    if (left > 0) this.#timer = setTimeout(() => this.#check(), left);
    else {
      const cause = `idleTimeout: no message for ${idleTimeout} ms`;
      this.#owner.evict(1000, "Inactivity timeout", cause);
    }
  }
}
