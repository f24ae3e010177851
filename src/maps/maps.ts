import { BrokerError } from "../brokers/errors.ts";
import type { Budget, MapStore } from "../brokers/map_store.ts";
import { detached } from "../gateway/context.ts";
import type { Log } from "../util/log.ts";
import { Unawaited } from "../util/unawaited.ts";
import { MapFeed } from "./feed.ts";
import { type MapListener, type MapReplica, Replica } from "./replica.ts";

/** @internal */
export interface Observation {
  readonly replica: MapReplica;
  stop(): void;
}

/**
 * All that a hub holds of maps in this process: a replica of each that is watched from here.
 * @internal
 */
export class Maps {
  readonly store: MapStore;
  readonly unawaited: Unawaited;
  readonly #log: Log;
  readonly #budget: Budget;
  readonly #replicas = new Map<string, Replica>();
  #closed = false;

  constructor(store: MapStore, log: Log, maxBytes: number) {
    this.store = store;
    this.unawaited = new Unawaited(log, "a write to a map");
    this.#log = log;
    this.#budget = { limit: maxBytes, used: 0 };
  }

  checkOpen(action: string): void {
    if (this.#closed) throw new BrokerError(`Cannot ${action}: the hub is closed`);
  }

  observe(name: string, listener: MapListener): Observation {
    return this.share(`map ${name}`, listener, (replica) => {
      return new MapFeed(this.store, name, replica, this.#log);
    });
  }

  /** Adds an observer to the replica of this id. The first has it made, and filled by `feed`. */
  share(
    id: string,
    listener: MapListener,
    feed: (replica: Replica) => { stop(): void },
  ): Observation {
    this.checkOpen("watch");
    const replica = this.#replicas.get(id) ?? this.#open(id, feed);
    replica.listeners.add(listener);
    return {
      replica,
      stop() {
        if (!replica.listeners.delete(listener) || replica.listeners.size > 0) return;
        replica.end(new DOMException("Ended before it was ready", "AbortError"));
      },
    };
  }

  close(): Promise<void> {
    this.#closed = true;
    const error = new BrokerError("Cannot watch: the hub is closed");
    for (const replica of this.#replicas.values()) replica.end(error);
    return this.store.close();
  }

  #open(id: string, feed: (replica: Replica) => { stop(): void }): Replica {
    const replica = new Replica(this.#budget, () => {
      this.#replicas.delete(id);
      source.stop();
    });
    const source = detached(() => feed(replica));
    this.#replicas.set(id, replica);
    return replica;
  }
}
