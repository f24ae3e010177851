import type { Log } from "./log.ts";
import { watched } from "./promises.ts";

const LOG_INTERVAL = 10_000;

/** Runs calls that need not be awaited. A failure that nobody sees is logged, but not in a flood. */
export class Unawaited {
  readonly #log: Log;
  readonly #what: string;
  #quietUntil = 0;

  constructor(log: Log, what: string) {
    this.#log = log;
    this.#what = what;
  }

  run<T>(work: () => Promise<T>): Promise<T> {
    return watched(Promise.try(work), this.#report);
  }

  readonly #report = (error: unknown): void => {
    const now = performance.now();
    if (now < this.#quietUntil) return;
    this.#quietUntil = now + LOG_INTERVAL;
    this.#log.error(`${this.#what} that nobody awaited failed`, error);
  };
}
