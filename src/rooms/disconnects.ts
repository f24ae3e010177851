import type { Logs } from "../brokers/broker.ts";
import type { Entry } from "../brokers/message.ts";
import { ignore } from "../util/promises.ts";
import { RefCounted } from "../util/ref_counted.ts";
import { Feed } from "./feed.ts";

/** The hub's own log that carries them. A node that misses one reads it later, like any message. */
const LOG = "disconnects";

/**
 * A connection in one room, as `disconnect` reaches it.
 * @internal
 */
export interface Target {
  /** Whether its join has caught up with the broker. What is heard before is older than the join. */
  readonly caughtUp: boolean;
  expel(code: number, reason: string, cause: string): Promise<void>;
}

/**
 * Closes the connections of an id, on every node.
 * @internal
 */
export class Disconnects {
  readonly #logs: Logs | undefined;
  readonly #targets = new Map<string, Set<Target>>();
  readonly #feeds = new RefCounted(() => {
    const feed = new Feed(this.#logs!, LOG);
    feed.subscribers.add({ message: (entry) => this.#hear(entry), gap() {} });
    return feed;
  });

  /** Without `logs` there is no other node. */
  constructor(logs: Logs | undefined) {
    this.#logs = logs;
  }

  /** Resolves when other nodes can reach the target. */
  add(id: string, target: Target): Promise<void> | undefined {
    this.#targets.set(id, (this.#targets.get(id) ?? new Set()).add(target));
    return this.#logs && this.#feeds.acquire(LOG).ready;
  }

  delete(id: string, target: Target): Promise<void> | void {
    const targets = this.#targets.get(id)!;
    targets.delete(target);
    if (targets.size === 0) this.#targets.delete(id);
    if (this.#logs) return this.#feeds.release(LOG);
  }

  /** This node's connections are closed even if the others cannot be told. */
  async disconnect(id: string, code: number, reason: string): Promise<void> {
    const here = [...this.#targets.get(id) ?? []];
    try {
      if (!this.#logs) return;
      const data = JSON.stringify([id, code, reason]);
      await this.#logs.publish(LOG, { data, tag: "", except: "" }, undefined);
      // So that they first get what was published before, and a join after this call is spared.
      if (this.#targets.size > 0) await this.#feeds.get(LOG).check().catch(ignore);
    } finally {
      await Promise.all(here.map((target) => expel(target, code, reason)));
    }
  }

  #hear({ data }: Entry): void {
    const [id, code, reason] = JSON.parse(data as string) as [string, number, string];
    for (const target of [...this.#targets.get(id) ?? []]) {
      if (target.caughtUp) expel(target, code, reason);
    }
  }
}

function expel(target: Target, code: number, reason: string): Promise<void> {
  return target.expel(code, reason, "hub: its id was disconnected");
}
