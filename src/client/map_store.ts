import type { Schema } from "../contract/schema.ts";
import { WATCH } from "../contract/wire.ts";
import { InOrder } from "../util/in_order.ts";
import { Listeners } from "../util/listeners.ts";
import type { Requests } from "./requests.ts";
import { accept, validateAll } from "./validate.ts";

/** A watched map at one moment. Each change makes a new one, so it can be compared by identity. */
export interface MapState<Value = unknown> {
  /** `"stale"` keeps the last entries while the client is offline. */
  readonly status: "loading" | "live" | "stale" | "failed";
  /** The latest value of each key. */
  readonly entries: ReadonlyMap<string, Value>;
  /** Why it has failed: what a call would have rejected with. */
  readonly error: unknown;
}

/** A map as a store, for `useSyncExternalStore` or Svelte. Both functions work unbound. */
export interface MapStore<Value = unknown> {
  /** The state now. */
  readonly get: () => MapState<Value>;
  /** Calls `listener` now, and on each change. Returns the way to stop. */
  readonly subscribe: (listener: (state: MapState<Value>) => unknown) => () => void;
}

/** What a store needs of its client. */
export interface MapStoreHost {
  readonly requests: Requests;
  readonly report: (error: unknown) => void;
  /** Tells of each new connection, on which a watch that has failed is tried again. */
  readonly connections: Listeners<void>;
  /** The store has lost its last subscriber. */
  readonly closed: () => void;
}

export function createMapStore(
  { requests, report, connections, closed }: MapStoreHost,
  params: { name: string; input: unknown },
  schema: Schema | undefined,
): MapStore {
  const listeners = new Listeners<MapState>(report);
  const order = new InOrder();
  let state: MapState = { status: "loading", entries: new Map(), error: undefined };
  /** A snapshot that has not all arrived. */
  let snapshot: Map<string, unknown> | undefined;
  let controller: AbortController | undefined;

  function update(status: MapState["status"], entries = state.entries, error?: unknown): void {
    listeners.emit(state = { status, entries, error });
  }

  function interrupted(): true {
    order.run(0, () => state.status === "live" && update("stale"));
    return true;
  }

  function open(): void {
    if (controller) return;
    const { signal } = controller = new AbortController();
    if (state.status === "failed") update("loading");
    requests.subscribe({
      method: WATCH,
      params,
      signal,
      interrupted,
      receive(message, ack) {
        order.run(validateAll(schema, message.entries.map((entry) => entry[1])), (results) => {
          const entries = message.snapshot ? new Map() : snapshot ?? new Map(state.entries);
          message.entries.forEach(([key, value, invalid], i) => {
            const checked = invalid ? { issues: [{ message: `at "${key}"` }] } : results[i];
            try {
              if (value === undefined) entries.delete(key);
              else entries.set(key, accept(params.name, checked));
            } catch (error) {
              entries.delete(key);
              report(error);
            }
          });
          snapshot = message.more ? entries : undefined;
          if (!snapshot) update("live", entries);
          ack?.();
        });
      },
    }).catch((error) =>
      order.run(0, () => {
        if (signal.aborted) return;
        controller = undefined;
        update("failed", state.entries, error);
      })
    );
  }

  return {
    get: () => state,
    subscribe(listener) {
      listener(state);
      const stop = listeners.add(listener);
      const stopRetrying = connections.add(open);
      open();
      return () => {
        stop();
        stopRetrying();
        // Not now: React's strict mode, or a new render, subscribes again at once.
        Promise.resolve().then(() => {
          if (listeners.size) return;
          controller?.abort();
          controller = undefined;
          closed();
          interrupted();
        });
      };
    },
  };
}
