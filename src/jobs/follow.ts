import { BrokerError } from "../brokers/errors.ts";
import type { JobPage } from "../brokers/job_store.ts";
import { WithCursor } from "../contract/cursor.ts";
import { Condition } from "../util/condition.ts";
import { keep, onAbort } from "../util/listeners.ts";
import { JobError } from "./errors.ts";
import type { Jobs } from "./jobs.ts";

/** The run, and how many of its items have come. */
const CURSOR = /^([0-9a-f]{24})\.([1-9]\d{0,14})$/;

/** One follower. It holds a page of items at most, so it may be as slow as it likes. */
export function follow<T>(
  jobs: Jobs,
  id: string,
  { cursor, signal }: { cursor?: unknown; signal?: AbortSignal },
): AsyncGenerator<WithCursor<T>, void, undefined> {
  const news = new Condition();
  let stale = false;
  let left = false;

  function wake(): void {
    stale = true;
    news.notify();
  }

  async function* generate(): AsyncGenerator<WithCursor<T>, void, undefined> {
    signal?.throwIfAborted();
    jobs.checkOpen("follow a job");
    let { run, from } = parseCursor(cursor);
    const feed = jobs.feeds.acquire(id);
    using stack = new DisposableStack();
    stack.defer(() => void jobs.feeds.release(id));
    stack.defer(keep(feed.listeners, wake));
    stack.defer(keep(jobs.followers, wake));
    stack.defer(onAbort(signal, wake));
    await feed.ready;

    for (let first = true, hadAll = false; !left; first = false) {
      signal?.throwIfAborted();
      stale = false;
      let page: JobPage | undefined = first ? undefined : feed.heard(run!, from);
      if (!page) {
        jobs.checkOpen("follow a job");
        try {
          page = await feed.read(from, hadAll);
        } catch (error) {
          if (first || !(error instanceof BrokerError)) throw error;
          // The items will keep, and the broker asks for a resync when it is back.
          if (!stale) await news.wait();
          continue;
        }
      }
      if (!page) throw new JobError(run ? "lost" : "unknown");
      if (page.run !== (run ??= page.run) || page.length < from) throw new JobError("lost");
      for (const json of page.items) {
        signal?.throwIfAborted();
        yield new WithCursor(`${run}.${++from}`, JSON.parse(json));
      }
      hadAll = from >= page.length;
      if (!hadAll) continue;
      if (page.status === "done") return;
      if (page.status !== "running") throw new JobError(page.status);
      if (stale) continue;
      if (jobs.closed) jobs.checkOpen("follow a job");
      await news.wait();
    }
  }

  // A generator holds `return` back while it waits, which here could be for ever.
  const generator = generate();
  const leave = generator.return.bind(generator);
  generator.return = (value) => {
    left = true;
    wake();
    return leave(value);
  };
  return generator;
}

/** The verdict on a cursor of the wrong form is the same whether or not the job exists. */
function parseCursor(cursor: unknown): { run: string | undefined; from: number } {
  if (cursor === undefined || cursor === null || cursor === "") return { run: undefined, from: 0 };
  const fields = typeof cursor === "string" && CURSOR.exec(cursor);
  if (!fields) throw new JobError("unknown");
  return { run: fields[1], from: Number(fields[2]) };
}
