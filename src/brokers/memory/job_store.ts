import { DONE } from "../../util/promises.ts";
import {
  ITEM_OVERHEAD,
  type JobBatch,
  type JobListener,
  type JobPage,
  type JobStatus,
  type JobStore,
} from "../job_store.ts";
import type { Listening } from "../listening.ts";
import { BackgroundTimer } from "./background_timer.ts";

const JOB_OVERHEAD = 1024;
/** A sweep visits every job, so it comes at most this often. Reads never see what has expired. */
const SWEEP_INTERVAL = 1000;
/** Room is made by the tenth, since finding a map's oldest item is not cheap. */
const REFILL = 0.9;

interface StoredJob {
  readonly run: string;
  readonly ttl: number;
  readonly items: string[];
  status: JobStatus;
  cost: number;
  expires: number;
}

/** Jobs in the memory of the process. When it is full, those that ended first make room. */
export class MemoryJobStore implements JobStore {
  readonly lease = Infinity;
  readonly #maxBytes: number;
  readonly #running = new Map<string, StoredJob>();
  /** In the order of their ends. */
  readonly #ended = new Map<string, StoredJob>();
  readonly #listeners = new Map<string, JobListener>();
  readonly #timer = new BackgroundTimer(() => this.#sweep());
  #bytes = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  create(id: string, run: string, ttl: number): Promise<boolean> {
    if (this.#find(id)) return Promise.resolve(false);
    const cost = id.length + JOB_OVERHEAD;
    if (!this.#reserve(cost)) {
      const why = `running jobs fill jobs.bytes (${this.#maxBytes})`;
      return Promise.reject(new RangeError(`Cannot start a job: ${why}`));
    }
    this.#running.set(id, { run, ttl, items: [], status: "running", cost, expires: Infinity });
    return Promise.resolve(true);
  }

  append(id: string, { run, items, status }: JobBatch): Promise<JobStatus> {
    const job = this.#find(id);
    if (job?.run !== run) return Promise.resolve("lost");
    if (job.status === "running") {
      const cost = items.reduce((sum, item) => sum + item.length + ITEM_OVERHEAD, 0);
      if (this.#reserve(cost)) {
        job.cost += cost;
        this.#change(id, job, items, status);
      } else this.#change(id, job, [], "lost");
    }
    return Promise.resolve(job.status);
  }

  cancel(id: string): Promise<boolean> {
    const job = this.#running.get(id);
    if (job) this.#change(id, job, [], "cancelled");
    return Promise.resolve(job !== undefined);
  }

  read(id: string, from: number, maxBytes: number): Promise<JobPage | undefined> {
    const job = this.#find(id);
    if (!job) return Promise.resolve(undefined);
    const { run, status, items } = job;
    let to = from;
    while (to < items.length && maxBytes > 0) maxBytes -= items[to++].length + ITEM_OVERHEAD;
    return Promise.resolve({ run, status, length: items.length, items: items.slice(from, to) });
  }

  listen(id: string, listener: JobListener): Listening {
    this.#listeners.set(id, listener);
    return { ready: DONE, stop: () => void this.#listeners.delete(id) };
  }

  close(): void {
    this.#ended.clear();
    this.#timer.clear();
  }

  #find(id: string): StoredJob | undefined {
    const job = this.#running.get(id) ?? this.#ended.get(id);
    if (!job || job.status === "running" || job.expires > performance.now()) return job;
    this.#forget(id, job);
  }

  #change(id: string, job: StoredJob, items: readonly string[], status: JobStatus): void {
    job.items.push(...items);
    job.status = status;
    if (status !== "running") {
      job.expires = performance.now() + job.ttl;
      this.#running.delete(id);
      this.#ended.set(id, job);
      this.#sweepAt(job.expires);
    }
    this.#listeners.get(id)?.changed({ run: job.run, status, length: job.items.length, items });
  }

  #reserve(cost: number): boolean {
    if (this.#bytes + cost > this.#maxBytes) {
      for (const [id, job] of this.#ended) {
        this.#forget(id, job);
        if (this.#bytes + cost <= this.#maxBytes * REFILL) break;
      }
      if (this.#bytes + cost > this.#maxBytes) return false;
    }
    this.#bytes += cost;
    return true;
  }

  #forget(id: string, job: StoredJob): void {
    this.#ended.delete(id);
    this.#bytes -= job.cost;
  }

  #sweepAt(due: number): void {
    this.#timer.setFor(Math.ceil(due / SWEEP_INTERVAL) * SWEEP_INTERVAL);
  }

  #sweep(): void {
    const now = performance.now();
    let next = Infinity;
    for (const [id, job] of this.#ended) {
      if (job.expires <= now) this.#forget(id, job);
      else next = Math.min(next, job.expires);
    }
    this.#sweepAt(next);
  }
}
