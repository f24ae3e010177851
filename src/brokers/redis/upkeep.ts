import { detached } from "../../gateway/context.ts";
import type { Timer } from "../../util/timers.ts";
import { BrokerError } from "../errors.ts";
import type { Affected } from "./slots.ts";

/** Something to do again and again, such as renewing a lease. */
export interface Task {
  /** If it rejects with `BrokerError`, it is run again soon. It never overlaps itself. */
  run(): Promise<unknown>;
  /** How many ordinary commands it counts for, while it is under way. @default {1} */
  readonly weight?: number;
  /** Redis may have lost something, or this node missed it. Without this, the task is hurried. */
  resync?(affected: Affected): void;
}

/** A period is cut into turns of about this many milliseconds, each with its share of the tasks. */
const TURN = 50;
const MAX_TURNS = 1000;
/** The weight that may be under way, and so ahead of a publish. */
const MAX_LOAD = 128;
const MIN_RETRY_DELAY = 100;
const MAX_RETRY_DELAY = 2000;

/** The weight of a task whose commands repeat this name in their keys. */
export function weightOf(name: string): number {
  return 1 + (name.length >> 7);
}

/** Runs each task once a period, spread over that period, and never many at once. */
export class Upkeep {
  readonly #period: number;
  readonly #turns: Set<Task>[];
  readonly #turnOf = new Map<Task, Set<Task>>();
  readonly #due = new Set<Task>();
  /** The tasks under way, and whether each has come due again meanwhile. */
  readonly #running = new Map<Task, boolean>();
  readonly #failed = new Set<Task>();
  #load = 0;
  #ticker: ReturnType<typeof setInterval> | undefined;
  #retryTimer: Timer;
  #retryDelay = MIN_RETRY_DELAY;
  #retriedAt = -Infinity;
  #closed = false;

  constructor(period: number) {
    this.#period = period;
    const length = Math.min(Math.ceil(period / TURN), MAX_TURNS);
    this.#turns = Array.from({ length }, () => new Set());
  }

  /** Its first run comes at any time within a period. */
  add(task: Task): void {
    if (this.#closed || this.#turnOf.has(task)) return;
    const turn = this.#turns[Math.floor(Math.random() * this.#turns.length)];
    this.#turnOf.set(task, turn.add(task));
    this.#ticker ??= detached(() => this.#startTicker());
  }

  delete(task: Task): void {
    this.#turnOf.get(task)?.delete(task);
    for (const tasks of [this.#turnOf, this.#due, this.#failed]) tasks.delete(task);
  }

  /** Runs the task out of turn, as soon as there is room. */
  hurry(task: Task): void {
    if (!this.#turnOf.has(task)) return;
    if (this.#running.has(task)) return void this.#running.set(task, true);
    this.#due.add(task);
    this.#pump();
  }

  /** Runs the task out of turn, after a delay that grows while failures go on. */
  retry(task: Task): void {
    if (!this.#turnOf.has(task)) return;
    this.#failed.add(task);
    if (this.#retryTimer !== undefined) return;
    const lasting = performance.now() - this.#retriedAt < MAX_RETRY_DELAY;
    this.#retryDelay = lasting ? Math.min(2 * this.#retryDelay, MAX_RETRY_DELAY) : MIN_RETRY_DELAY;
    this.#retryTimer = detached(() => setTimeout(() => this.#retryAll(), this.#retryDelay));
  }

  /** For after a reconnect or a move. */
  resync(affected: Affected): void {
    for (const task of this.#turnOf.keys()) {
      if (task.resync) task.resync(affected);
      else this.hurry(task);
    }
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#ticker);
    clearTimeout(this.#retryTimer);
    for (const task of this.#turnOf.keys()) this.delete(task);
  }

  #startTicker(): ReturnType<typeof setInterval> {
    const { length } = this.#turns;
    const step = this.#period / length;
    const start = performance.now();
    let done = 0;
    return setInterval(() => {
      if (this.#turnOf.size === 0) {
        clearInterval(this.#ticker);
        this.#ticker = undefined;
      }
      // Timers run late, so the clock says whose turn it is. After a stall, each has one turn.
      const reached = Math.round((performance.now() - start) / step);
      for (done = Math.max(done, reached - length); done < reached; done++) {
        for (const task of this.#turns[done % length]) this.hurry(task);
      }
    }, step);
  }

  #retryAll(): void {
    this.#retryTimer = undefined;
    this.#retriedAt = performance.now();
    const tasks = [...this.#failed];
    this.#failed.clear();
    for (const task of tasks) this.hurry(task);
  }

  #pump(): void {
    if (this.#load >= MAX_LOAD) return;
    for (const task of this.#due) {
      this.#due.delete(task);
      this.#run(task);
      if (this.#load >= MAX_LOAD) return;
    }
  }

  async #run(task: Task): Promise<void> {
    const { weight = 1 } = task;
    this.#load += weight;
    this.#running.set(task, false);
    try {
      await task.run();
    } catch (error) {
      // The connection has logged it.
      if (!(error instanceof BrokerError)) throw error;
      this.retry(task);
    } finally {
      if (this.#running.get(task) && this.#turnOf.has(task)) this.#due.add(task);
      this.#running.delete(task);
      this.#load -= weight;
      this.#pump();
    }
  }
}
