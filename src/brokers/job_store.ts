/** What a hub's jobs ask of a broker: a log with one writer, which is read from any place. */

import type { Listening } from "./listening.ts";

/** How a job stands. It leaves `"running"` once. `"unknown"` is a job that the broker lacks. */
export type JobStatus = "running" | "done" | "failed" | "cancelled" | "lost" | "unknown";

/** What an item counts for in a bound on memory, besides its text. */
export const ITEM_OVERHEAD = 32;

/**
 * Methods reject with `BrokerError`, and take effect in the order of their calls.
 * @internal
 */
export interface JobStore {
  /** How long a job outlasts its last `append`. */
  readonly lease: number;
  /** Whether the id was free. `run` tells this job from any other that has had the id. */
  create(id: string, run: string, ttl: number): Promise<boolean>;
  /** Renews the lease too, and is safe to repeat. A job that has ended takes nothing. */
  append(id: string, batch: JobBatch): Promise<JobStatus>;
  /** Whether the job was running. */
  cancel(id: string): Promise<boolean>;
  /** The items after the first `from`, up to the one that reaches `maxBytes`. */
  read(id: string, from: number, maxBytes: number): Promise<JobPage | undefined>;
  /** At most one listener for an id at a time. */
  listen(id: string, listener: JobListener): Listening;
  close(): void;
}

/** @internal */
export interface JobBatch {
  readonly run: string;
  readonly ttl: number;
  /** How many items come before these. */
  readonly from: number;
  /** JSON texts. */
  readonly items: readonly string[];
  /** How the job stands after them. */
  readonly status: JobStatus;
}

/** @internal */
export interface JobPage {
  readonly run: string;
  readonly status: JobStatus;
  /** How many items the job has. */
  readonly length: number;
  readonly items: readonly string[];
}

/** @internal */
export interface JobListener {
  /** The job has grown by these items, or has ended. Reports are in order, but may have holes. */
  changed(page: JobPage): void;
  /** Reports may have been missed, or a lease is due. Repeated at each third of the lease. */
  resync(): void;
}
