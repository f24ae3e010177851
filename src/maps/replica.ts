import { type Budget, costOf, mapsFull } from "../brokers/map_store.ts";
import { handled } from "../util/promises.ts";

/**
 * Observes a map. Neither method throws.
 * @internal
 */
export interface MapListener {
  /** Follows each change of `entries` once the replica is ready. No JSON means that it is gone. */
  changed(key: string, json: string | undefined, existed: boolean): void;
  /** The hub closed, or the replica could not be made or kept. The observation has stopped. */
  ended(error: unknown): void;
}

/**
 * A map as one node knows it. All observers on a hub get the same object.
 * @internal
 */
export interface MapReplica {
  /** Resolves when `entries` is whole, or rejects with the error that `ended` gets. */
  readonly ready: Promise<void>;
  /** JSON texts. */
  readonly entries: ReadonlyMap<string, string>;
}

/**
 * Holds the entries, and tells observers of them. What fills it is a map's feed or a room.
 * @internal
 */
export class Replica implements MapReplica {
  readonly entries: Map<string, string> = new Map();
  readonly listeners: Set<MapListener> = new Set();
  readonly #ready = Promise.withResolvers<void>();
  readonly #budget: Budget;
  readonly #onEnd: () => void;
  #state: "loading" | "live" | "ended" = "loading";
  #bytes = 0;

  constructor(budget: Budget, onEnd: () => void) {
    this.#budget = budget;
    this.#onEnd = onEnd;
    handled(this.ready);
  }

  get ready(): Promise<void> {
    return this.#ready.promise;
  }

  get state(): "loading" | "live" | "ended" {
    return this.#state;
  }

  apply(key: string, json: string | undefined): void {
    const old = this.entries.get(key);
    if (json === old || this.#state === "ended") return;
    const growth = costOf(key, json) - costOf(key, old);
    const budget = this.#budget;
    if (budget.used + growth > budget.limit) return this.end(mapsFull("watch", budget.limit));
    budget.used += growth;
    this.#bytes += growth;
    if (json === undefined) this.entries.delete(key);
    else this.entries.set(key, json);
    if (this.#state !== "live") return;
    for (const listener of this.listeners) listener.changed(key, json, old !== undefined);
  }

  /** Takes the whole of the map. Observers hear only of the differences. */
  replace(entries: ReadonlyMap<string, string>): void {
    for (const key of this.entries.keys()) if (!entries.has(key)) this.apply(key, undefined);
    for (const [key, json] of entries) this.apply(key, json);
    if (this.#state === "loading") this.#state = "live";
    this.#ready.resolve();
  }

  end(error: unknown): void {
    if (this.#state === "ended") return;
    this.#state = "ended";
    this.#budget.used -= this.#bytes;
    this.#onEnd();
    this.#ready.reject(error);
    for (const listener of this.listeners) listener.ended(error);
    this.listeners.clear();
  }
}
