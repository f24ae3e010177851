import { detached } from "../../gateway/context.ts";
import type { Timer } from "../../util/timers.ts";
import { BrokerError } from "../errors.ts";
import { perServer, type ServerOf } from "./per_server.ts";
import type { Affected } from "./slots.ts";

/** Something to do again and again, such as renewing a lease. */
export interface Task {
  /** If it rejects with `BrokerError`, it is run again soon. It never overlaps itself. */
  run(): Promise<unknown>;
  /** A channel with the hash tag of its keys. It tells their server, and how long their names are. */
  readonly channel: string;
  /** Redis may have lost something, or this node missed it. Without this, the task is hurried. */
  resync?(affected: Affected): void;
}

/** A period is cut into turns of about this many milliseconds, each with its share of the tasks. */
const TURN = 50;
const MAX_TURNS = 1000;
/** How many ordinary commands may be under way to a server, and so ahead of a publish. */
const MAX_LOAD = 128;
const MIN_RETRY_DELAY = 100;
const MAX_RETRY_DELAY = 2000;

/** The tasks that wait for one server, and the weight of those under way. */
interface Line {
  readonly due: Set<Task>;
  load: number;
}

/** Runs each task once a period, spread over that period, and never many at once. */
export class Upkeep {
  readonly #period: number;
  readonly #turns: Set<Task>[];
  readonly #turnOf = new Map<Task, Set<Task>>();
  readonly #lineFor: (channel: string) => Line;
  /** The tasks that are due, and where each waits. */
  readonly #waiting = new Map<Task, Line>();
  /** The tasks under way, and whether each has come due again meanwhile. */
  readonly #running = new Map<Task, boolean>();
  readonly #failed = new Set<Task>();
  #ticker: ReturnType<typeof setInterval> | undefined;
  #retryTimer: Timer;
  #retryDelay = MIN_RETRY_DELAY;
  #retriedAt = -Infinity;
  #closed = false;

  constructor(period: number, serverOf: ServerOf) {
    this.#period = period;
    this.#lineFor = perServer(serverOf, () => ({ due: new Set(), load: 0 }));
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
    this.#waiting.get(task)?.due.delete(task);
    for (const tasks of [this.#turnOf, this.#waiting, this.#failed]) tasks.delete(task);
  }

  /** Runs the task out of turn, as soon as there is room. */
  hurry(task: Task): void {
    if (!this.#turnOf.has(task)) return;
    if (this.#running.has(task)) return void this.#running.set(task, true);
    const line = this.#lineFor(task.channel);
    const before = this.#waiting.get(task);
    if (before !== line) before?.due.delete(task);
    this.#waiting.set(task, line);
    line.due.add(task);
    this.#pump(line);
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

  #pump(line: Line): void {
    if (line.load >= MAX_LOAD) return;
    for (const task of line.due) {
      line.due.delete(task);
      this.#waiting.delete(task);
      this.#run(task, line);
      if (line.load >= MAX_LOAD) return;
    }
  }

  async #run(task: Task, line: Line): Promise<void> {
    const weight = 1 + (task.channel.length >> 7);
    line.load += weight;
    this.#running.set(task, false);
    try {
      await task.run();
    } catch (error) {
      // The connection has logged it.
      if (!(error instanceof BrokerError)) throw error;
      this.retry(task);
    } finally {
      const again = this.#running.get(task);
      this.#running.delete(task);
      line.load -= weight;
      if (again) this.hurry(task);
      this.#pump(line);
    }
  }
}
