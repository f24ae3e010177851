import { BrokerError } from "../brokers/errors.ts";
import {
  ITEM_OVERHEAD,
  type JobPage,
  type JobStatus,
  type JobStore,
} from "../brokers/job_store.ts";
import { toJson } from "../brokers/message.ts";
import { byteLength } from "../gateway/frame.ts";
import { Condition } from "../util/condition.ts";
import { iterate } from "../util/iterate.ts";
import { onAbort } from "../util/listeners.ts";
import { type Log, quote } from "../util/log.ts";
import { ignore } from "../util/promises.ts";
import { show } from "../util/show.ts";
import { sleep } from "../util/timers.ts";
import { JobError } from "./errors.ts";

/** A job's work: it gives the items, and should stop when `signal` aborts. */
export type JobFunction<T> = (
  signal: AbortSignal,
) => AsyncIterable<T> | PromiseLike<AsyncIterable<T>>;

/** The source is not pulled while this much waits to be stored. */
const WINDOW_BYTES = 64 * 1024;
const RETRY_DELAY = 100;
/** A source that never waits gives way after this many items, so that a cancel can be heard. */
const ITEMS_PER_TURN = 4096;

/** @internal */
export interface RunSettings {
  readonly id: string;
  readonly run: string;
  readonly ttl: number;
  readonly maxBytes: number;
}

/**
 * A job on the node that runs it. One loop pulls the source, and another stores all that has come
 * since its last trip to the broker. The outcome is the one that the broker took first.
 * @internal
 */
export class JobRun {
  readonly #store: JobStore;
  readonly #log: Log;
  readonly #settings: RunSettings;
  readonly #controller = new AbortController();
  /** Notified when the broker is to be told something, and when it has been. */
  readonly #work = new Condition();
  readonly #room = new Condition();
  readonly #waiting: string[] = [];
  #waitingBytes = 0;
  /** What the broker is to be told. */
  #status: JobStatus = "running";
  /** What the broker has said. */
  #outcome: JobStatus = "running";
  #renew = false;
  #closing = false;

  constructor(store: JobStore, log: Log, settings: RunSettings) {
    this.#store = store;
    this.#log = log;
    this.#settings = settings;
  }

  /** Resolves when the job has an outcome, even if `fn` is deaf to its signal. Never rejects. */
  async execute(fn: JobFunction<unknown>): Promise<void> {
    if (this.#active) {
      this.#produce(fn).then(() => this.#end("done"), (error) => {
        if (this.#active) this.#log.error(`job ${quote(this.#settings.id)} failed`, error);
        this.#end("failed");
      });
    }
    const outcome = await this.#save();
    // Here, and not where the news came in, so that listeners run in the starter's async context.
    if (outcome !== "done") this.#controller.abort(new JobError(outcome as JobError["reason"]));
    this.#room.notify();
  }

  /** Takes a report from the broker. With none, the lease is renewed, which also finds a cancel. */
  readonly hear = (page?: JobPage): void => {
    if (!page) this.#renew = true;
    else if (page.run === this.#settings.run && page.status !== "running") {
      this.#outcome = page.status;
    } else return;
    this.#work.notify();
  };

  /** Stores what has come, and ends the job as lost. */
  close(): void {
    this.#closing = true;
    this.#end("lost");
  }

  get #active(): boolean {
    return this.#status === "running" && this.#outcome === "running";
  }

  #end(status: JobStatus): void {
    if (this.#status === "running") this.#status = status;
    this.#work.notify();
  }

  async #produce(fn: JobFunction<unknown>): Promise<void> {
    const { signal } = this.#controller;
    const { maxBytes } = this.#settings;
    const iterable = await fn(signal);
    if (typeof iterable?.[Symbol.asyncIterator] !== "function") {
      throw new TypeError(`Cannot run a job: expected an async iterable, got ${typeof iterable}`);
    }
    const source = iterate(iterable);
    onAbort(signal, () => Promise.try(() => source.return?.()).catch(ignore));
    for (let count = 1, bytes = 0; this.#active; count++) {
      const { done, value } = await source.next();
      if (done || !this.#active) return;
      const json = toJson(value, "store a job's item");
      if ((bytes += byteLength(json)) > maxBytes) {
        throw new RangeError(
          `Cannot store a job's item: the job would pass maxBytes (${maxBytes})`,
        );
      }
      this.#waiting.push(json);
      this.#waitingBytes += json.length + ITEM_OVERHEAD;
      this.#work.notify();
      if (count % ITEMS_PER_TURN === 0) await sleep(0, signal);
      while (this.#waitingBytes >= WINDOW_BYTES && this.#active) await this.#room.wait();
    }
  }

  async #save(): Promise<JobStatus> {
    const { id, run, ttl } = this.#settings;
    let from = 0;
    let renewed = performance.now();
    let why = "the broker has lost it or has no room for it, or its lease ran out";
    while (this.#outcome === "running") {
      if (this.#waiting.length === 0 && this.#active && !this.#renew) {
        await this.#work.wait();
        continue;
      }
      this.#renew = false;
      const items = this.#waiting.slice();
      const bytes = this.#waitingBytes;
      try {
        const status = await this.#store.append(id, {
          run,
          ttl,
          from,
          items,
          status: this.#status,
        });
        if (this.#outcome === "running") this.#outcome = status;
        renewed = performance.now();
        from += items.length;
        this.#waiting.splice(0, items.length);
        this.#waitingBytes -= bytes;
        this.#room.notify();
      } catch (error) {
        const lapsed = performance.now() - renewed > this.#store.lease;
        if (lapsed || this.#closing || !(error instanceof BrokerError)) {
          why = error instanceof Error ? error.message : show(error);
          this.#outcome = "lost";
        } else {
          this.#renew = true;
          await new Promise((resolve) => setTimeout(resolve, RETRY_DELAY));
        }
      }
    }
    if (this.#closing) why = "the hub was closed";
    if (this.#outcome === "lost") this.#log.warn(`job ${quote(id)} was lost: ${why}`);
    return this.#outcome;
  }
}
