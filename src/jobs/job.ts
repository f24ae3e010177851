import type { JobStatus } from "../brokers/job_store.ts";
import type { WithCursor } from "../contract/cursor.ts";
import { checkName, checkSignal, count, duration, onlyKnown } from "../util/options.ts";
import { show } from "../util/show.ts";
import { follow } from "./follow.ts";
import type { Jobs } from "./jobs.ts";
import type { JobFunction } from "./run.ts";

/** Options of {@linkcode Job.start}. */
export interface JobOptions {
  /** How long the items stay after the job's end. @default {600000} */
  ttl?: number;
  /** The most that its items may come to, as JSON. Past it the job fails. @default {16777216} */
  maxBytes?: number;
}

/** Options of {@linkcode Job.follow}. */
export interface FollowOptions {
  /** The cursor of the last item that the caller has. It may come from a client, unchecked. */
  cursor?: string | null;
  /** Makes the iteration throw the signal's reason. The job goes on. */
  signal?: AbortSignal;
}

/**
 * Work that belongs to no connection. It runs once, on one node, and any node can follow its items
 * from any place. Get one from `hub.job`.
 *
 * @example
 * ```ts
 * import { Hub } from "@hawser/hawser";
 *
 * await using hub = new Hub();
 * const job = hub.job<string>("greeting");
 * await job.start(async function* () {
 *   yield "Hello";
 *   yield "world";
 * });
 * for await (const { item } of job.follow()) console.log(item);
 * ```
 */
export class Job<T = unknown> {
  /** The id given to `hub.job`. */
  readonly id: string;
  readonly #jobs: Jobs;

  /** @internal */
  constructor(jobs: Jobs, id: string) {
    this.#jobs = jobs;
    this.id = checkName("a job's id", id);
  }

  /**
   * Runs `fn` here, unless any node has started this id, and resolves at once to whether it did.
   * The items travel as JSON. If `fn` throws, the error is logged and the job has failed.
   *
   * @throws {RangeError} If the hub has no room for another running job.
   * @throws {BrokerError} If the broker is down. `fn` has not run, but the id may be taken.
   */
  start(fn: JobFunction<T>, options: JobOptions = {}): Promise<boolean> {
    return this.#jobs.unawaited.run(() => {
      if (typeof fn !== "function") {
        throw new TypeError(`Cannot start a job: expected a function, got ${show(fn)}`);
      }
      onlyKnown(options, ["ttl", "maxBytes"]);
      const ttl = Math.ceil(duration("ttl", options.ttl ?? 600_000));
      const maxBytes = count("maxBytes", options.maxBytes ?? 16 * 1024 * 1024);
      return this.#jobs.start(fn, { id: this.id, ttl, maxBytes });
    });
  }

  /**
   * Yields every item from the first, or after `cursor`, each with its own cursor. It ends without
   * an error only if the job is done, and waits out an outage of the broker that begins later.
   *
   * @throws {JobError} After the items of a job that did not finish, or if there is no such job.
   * @throws {BrokerError} If the broker is down at the start, or the hub is closed.
   */
  follow(options: FollowOptions = {}): AsyncGenerator<WithCursor<T>, void, undefined> {
    onlyKnown(options, ["cursor", "signal"]);
    checkSignal(options.signal);
    return follow(this.#jobs, this.id, options);
  }

  /**
   * Ends the job, and aborts its function's signal on whichever node runs it. It resolves to
   * whether the job was running. It does not prevent a later `start` of an id that is unknown.
   */
  cancel(): Promise<boolean> {
    return this.#jobs.unawaited.run(() => {
      this.#jobs.checkOpen("cancel a job");
      return this.#jobs.store.cancel(this.id);
    });
  }

  /** How the job stands. It is `"unknown"` before its start, and again `ttl` after its end. */
  async status(): Promise<JobStatus> {
    this.#jobs.checkOpen("read a job");
    return (await this.#jobs.store.read(this.id, 0, 0))?.status ?? "unknown";
  }
}
