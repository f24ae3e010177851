import type { Buffer } from "node:buffer";
import type { JobBatch, JobListener, JobPage, JobStatus, JobStore } from "../job_store.ts";
import type { Listening } from "../listening.ts";
import { CheckedChannels } from "./checked_channels.ts";
import type { BrokerContext } from "./context.ts";
import { JOB_UPKEEP, JOB_WRITE } from "./job_script.ts";
import type { Layout } from "./layout.ts";
import type { Lua } from "./lua.ts";

/** What a read and its answer are taken to weigh, beside the items. */
const STATUS_BYTES = 1024;

/** Jobs in Redis. It holds nothing itself. */
export class RedisJobStore implements JobStore {
  readonly lease: number;
  readonly #context: BrokerContext;
  readonly #layout: Layout;
  readonly #channels: CheckedChannels;

  constructor(context: BrokerContext) {
    this.lease = context.lease;
    this.#context = context;
    this.#layout = context.layout.ofKind("job");
    this.#channels = new CheckedChannels(context);
  }

  async create(id: string, run: string, ttl: number): Promise<boolean> {
    return await this.#run("start a job", JOB_WRITE, id, "create", [run, ttl]) === 1;
  }

  async append(id: string, { run, ttl, from, items, status }: JobBatch): Promise<JobStatus> {
    const script = items.length > 0 ? JOB_WRITE : JOB_UPKEEP;
    const args = [run, ttl, from, status, items.join("\n")];
    return String(await this.#run("store a job's items", script, id, "append", args)) as JobStatus;
  }

  async cancel(id: string): Promise<boolean> {
    return await this.#run("cancel a job", JOB_UPKEEP, id, "cancel", []) === 1;
  }

  async read(id: string, from: number, maxBytes: number): Promise<JobPage | undefined> {
    const channel = this.#channel(id);
    const read = () =>
      this.#run<[Buffer?, number?]>("read a job", JOB_UPKEEP, id, "read", [from, maxBytes]);
    const reply = this.#context.replies(channel).run(STATUS_BYTES + maxBytes, read);
    const [page, leaseLeft = -1] = await this.#channels.retrying(channel, reply);
    this.#channels.checkAfter(channel, leaseLeft);
    return page && unpackPage(page);
  }

  listen(id: string, listener: JobListener): Listening {
    return this.#channels.listen(this.#channel(id), (payload) => {
      const page = unpackPage(payload);
      if (page) listener.changed(page);
    }, () => listener.resync());
  }

  close(): void {}

  #channel(id: string): string {
    return this.#layout.channel(id, "items");
  }

  #run<T>(
    action: string,
    script: Lua,
    id: string,
    operation: string,
    args: (string | number)[],
  ): Promise<T> {
    const { commands, lease } = this.#context;
    const all = [operation, this.#channel(id), lease, ...args].map(String);
    return commands.evaluate(action, script, this.#layout.keys(id, ["log"]), all);
  }
}

/** Reads `run status length`, and then an item a line. Undefined if it is something else. */
function unpackPage(packed: Buffer): JobPage | undefined {
  const items = packed.toString().split("\n");
  const header = /^(\w+) (running|done|failed|cancelled|lost) (\d{1,15})$/.exec(items.shift()!);
  if (!header) return undefined;
  return { run: header[1], status: header[2] as JobStatus, length: Number(header[3]), items };
}
