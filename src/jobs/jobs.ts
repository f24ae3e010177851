import { BrokerError } from "../brokers/errors.ts";
import type { JobStore } from "../brokers/job_store.ts";
import { detached } from "../gateway/context.ts";
import type { Log } from "../util/log.ts";
import { ignore } from "../util/promises.ts";
import { randomId } from "../util/random_id.ts";
import { RefCounted } from "../util/ref_counted.ts";
import { Unawaited } from "../util/unawaited.ts";
import { JobFeed } from "./feed.ts";
import { type JobFunction, JobRun, type RunSettings } from "./run.ts";

/**
 * All that a hub holds of jobs in this process: those that run here, and those followed from here.
 * @internal
 */
export class Jobs {
  readonly store: JobStore;
  readonly feeds: RefCounted<JobFeed> = new RefCounted((id) =>
    detached(() => new JobFeed(this.store, id))
  );
  /** Each is called when the hub has closed. */
  readonly followers: Set<() => void> = new Set();
  readonly unawaited: Unawaited;
  readonly #log: Log;
  readonly #maxRunning: number;
  /** From the call of `start` to the outcome. */
  readonly #runs = new Map<JobRun, Promise<void>>();
  #closing = false;
  #closed = false;

  constructor(store: JobStore, log: Log, maxRunning: number) {
    this.store = store;
    this.unawaited = new Unawaited(log, "a start or cancel of a job");
    this.#log = log;
    this.#maxRunning = maxRunning;
  }

  /** Whether the jobs that ran here have ended, and nothing more will be heard. */
  get closed(): boolean {
    return this.#closed;
  }

  checkOpen(action: string): void {
    if (this.#closing) throw new BrokerError(`Cannot ${action}: the hub is closed`);
  }

  async start(fn: JobFunction<unknown>, options: Omit<RunSettings, "run">): Promise<boolean> {
    this.checkOpen("start a job");
    const { id, ttl } = options;
    if (this.#runs.size >= this.#maxRunning) {
      if (await this.store.read(id, 0, 0)) return false;
      throw new RangeError(`Cannot start a job: the hub is at jobs.running (${this.#maxRunning})`);
    }
    const settings = { ...options, run: randomId() };
    const run = new JobRun(this.store, this.#log, settings);
    const created = this.store.create(id, settings.run, ttl);
    const ended = created.then((mine) => mine ? this.#execute(id, run, fn) : undefined, ignore);
    this.#runs.set(run, ended.finally(() => this.#runs.delete(run)));
    return await created;
  }

  async close(): Promise<void> {
    this.#closing = true;
    for (const run of this.#runs.keys()) run.close();
    await Promise.all(this.#runs.values());
    this.#closed = true;
    for (const wake of this.followers) wake();
    this.store.close();
  }

  async #execute(id: string, run: JobRun, fn: JobFunction<unknown>): Promise<void> {
    const feed = this.feeds.acquire(id);
    feed.listeners.add(run.hear);
    // A cancel may come before the node listens.
    feed.ready.then(() => run.hear());
    await run.execute(fn);
    feed.listeners.delete(run.hear);
    this.feeds.release(id);
  }
}
