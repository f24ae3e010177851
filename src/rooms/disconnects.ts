import type { Logs } from "../brokers/broker.ts";
import type { Entry, Position } from "../brokers/message.ts";
import type { Log } from "../util/log.ts";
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
  readonly #log: Log;
  readonly #targets = new Map<string, Set<Target>>();
  readonly #feeds = new RefCounted(() => {
    const feed = new Feed(this.#logs!, LOG);
    let heard: Position | undefined;
    feed.subscribers.add({
      message: (entry) => {
        heard = entry.position;
        this.#hear(entry, (target) => target.caughtUp);
      },
      gap: (head) => {
        // A feed begins with a gap.
        if (heard) this.#salvage(heard, head);
        heard = head;
      },
    });
    return feed;
  });

  /** Without `logs` there is no other node. */
  constructor(logs: Logs | undefined, log: Log) {
    this.#logs = logs;
    this.#log = log;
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

  /**
   * Acts on what the log still has of a gap. If the log was evicted, that is the very disconnect
   * which began it anew, and whose caller was told that it had gone out.
   */
  #salvage(heard: Position, head: Position): void {
    this.#log.warn("the hub may have missed a disconnect: the broker has lost some of their log");
    const after = heard.epoch === head.epoch ? heard.offset : 0;
    if (head.offset <= after) return;
    const joined = new Set(this.#targets.values().flatMap((targets) => targets));
    for (const target of joined) if (!target.caughtUp) joined.delete(target);
    const everything = { last: Number.MAX_SAFE_INTEGER, maxBytes: Number.MAX_SAFE_INTEGER };
    this.#logs!.read(LOG, everything).then(({ entries }) => {
      for (const entry of entries) {
        const { epoch, offset } = entry.position;
        if (epoch !== head.epoch || offset <= after || offset > head.offset) continue;
        this.#hear(entry, (target) => joined.has(target));
      }
    }, ignore);
  }

  #hear({ data }: Entry, applies: (target: Target) => boolean): void {
    const [id, code, reason] = JSON.parse(data as string) as [string, number, string];
    for (const target of [...this.#targets.get(id) ?? []]) {
      if (applies(target)) expel(target, code, reason);
    }
  }
}

function expel(target: Target, code: number, reason: string): Promise<void> {
  return target.expel(code, reason, "hub: its id was disconnected");
}
