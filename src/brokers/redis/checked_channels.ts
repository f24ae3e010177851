import type { Buffer } from "node:buffer";
import { detached } from "../../gateway/context.ts";
import type { Timer } from "../../util/timers.ts";
import type { Listening } from "../listening.ts";
import type { BrokerContext } from "./context.ts";
import type { Task } from "./upkeep.ts";

/** Checks for what is due come at most this often. */
const MIN_DELAY = 50;

interface Check extends Task {
  timer?: Timer;
  /** When the timer rings. */
  due: number;
}

/**
 * The channels of jobs or of maps. Each has a check, which the upkeep runs at each third of the
 * lease and after a reconnect. Redis tells nobody of a deadline, so one can ask for it sooner.
 */
export class CheckedChannels {
  readonly #context: BrokerContext;
  readonly #checks = new Map<string, Check>();

  constructor(context: BrokerContext) {
    this.#context = context;
  }

  listen(channel: string, hear: (payload: Buffer) => void, run: () => unknown): Listening {
    const { subscriptions, upkeep } = this.#context;
    const check: Check = {
      run: () => Promise.try(run),
      resync: (affected) => affected(channel) && upkeep.hurry(check),
      channel,
      due: Infinity,
    };
    const { ready, stop } = subscriptions.listen(channel, hear);
    this.#checks.set(channel, check);
    upkeep.add(check);
    return {
      ready,
      stop: () => {
        this.#checks.delete(channel);
        clearTimeout(check.timer);
        upkeep.delete(check);
        return stop();
      },
    };
  }

  /** Has the channel's check run after `delay`, unless that is negative or a regular one is first. */
  checkAfter(channel: string, delay: number): void {
    if (delay < 0 || delay > this.#context.lease / 2) return;
    const check = this.#checks.get(channel);
    const due = performance.now() + (delay = Math.max(delay, MIN_DELAY));
    if (!check || check.due <= due) return;
    clearTimeout(check.timer);
    check.due = due;
    check.timer = detached(() =>
      setTimeout(() => {
        check.due = Infinity;
        this.#context.upkeep.hurry(check);
      }, delay)
    );
  }

  /** Follows a read, and has the check run again soon if that fails. */
  async retrying<T>(channel: string, read: Promise<T>): Promise<T> {
    try {
      return await read;
    } catch (error) {
      this.checkAfter(channel, Math.min(1000, this.#context.lease / 3));
      throw error;
    }
  }
}
