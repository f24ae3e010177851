import {
  ITEM_OVERHEAD,
  type JobListener,
  type JobPage,
  type JobStore,
} from "../brokers/job_store.ts";
import type { Listening } from "../brokers/listening.ts";
import { Coalescer } from "../util/coalescer.ts";
import { ignore } from "../util/promises.ts";

/** How much a follower reads at once, and how much of a job's newest items a node keeps. */
const PAGE_BYTES = 32 * 1024;

/**
 * A job as one node hears it. Followers who keep up are served from its newest items. The others
 * read from the broker, which has them all, so a hole in the reports needs no mending.
 * @internal
 */
export class JobFeed implements JobListener {
  /** Never rejects: without reports, the checks that `resync` asks for still find everything. */
  readonly ready: Promise<void>;
  /** Each is told of every report, and with no page of every `resync`. */
  readonly listeners: Set<(page?: JobPage) => void> = new Set();
  readonly #listening: Listening;
  readonly #reads: Coalescer<JobPage | undefined>;
  /** The last report, with the items of those that led up to it. */
  #newest: JobPage & { items: string[] } | undefined;
  #bytes = 0;

  constructor(store: JobStore, id: string) {
    this.#reads = new Coalescer((range) => {
      const [from, maxBytes] = range.split(" ").map(Number);
      return store.read(id, from, maxBytes);
    });
    this.#listening = store.listen(id, this);
    this.ready = this.#listening.ready.catch(ignore);
  }

  stop(): void {
    this.#listening.stop();
  }

  changed(page: JobPage): void {
    const last = this.#newest;
    const follows = last?.run === page.run && last.length + page.items.length === page.length;
    const items = follows && this.#bytes < PAGE_BYTES ? last.items : [];
    if (items.length === 0) this.#bytes = 0;
    for (const item of page.items) {
      items.push(item);
      this.#bytes += item.length + ITEM_OVERHEAD;
    }
    this.#newest = { run: page.run, status: page.status, length: page.length, items };
    this.#tell(page);
  }

  resync(): void {
    this.#newest = undefined;
    this.#tell();
  }

  /** What the reports say of the items after the first `from`, if they reach that far back. */
  heard(run: string, from: number): JobPage | undefined {
    if (this.#newest?.run !== run) return undefined;
    const { status, length, items } = this.#newest;
    // A follower's own read can be ahead of the reports.
    if (from > length && status === "running") return { run, status, length: from, items: [] };
    const start = from - (length - items.length);
    return start < 0 ? undefined : { run, status, length, items: items.slice(start) };
  }

  /**
   * Followers at the same place share it. One that had every item, and has heard of no more, asks
   * for none: the checks of many idle jobs would otherwise fill the broker's bound on replies.
   */
  read(from: number, hadAll: boolean): Promise<JobPage | undefined> {
    return this.#reads.get(`${from} ${hadAll && !this.#newest ? 0 : PAGE_BYTES}`);
  }

  #tell(page?: JobPage): void {
    for (const listener of this.listeners) listener(page);
  }
}
