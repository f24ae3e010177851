import { Condition } from "../util/condition.ts";
import { onAbort } from "../util/listeners.ts";
import { ignore } from "../util/promises.ts";
import type { Maps, Observation } from "./maps.ts";
import type { MapListener } from "./replica.ts";

/** What `watch` yields: first the whole map, and then each key that differs from what it has said. */
export type MapEvent<V = unknown> =
  | { readonly type: "snapshot"; readonly entries: Map<string, V> }
  | { readonly type: "set"; readonly key: string; readonly value: V }
  | { readonly type: "delete"; readonly key: string };

export function parseEntries<V>(entries: ReadonlyMap<string, string>): Map<string, V> {
  return new Map(entries.entries().map(([key, json]) => [key, JSON.parse(json)]));
}

/**
 * One reader of a map. It notes which keys have changed and looks their values up as it is read,
 * so however far behind it is, it holds no more than the keys that it knows and those of the map.
 */
export class MapWatcher<V> implements AsyncIterableIterator<MapEvent<V>, undefined>, Disposable {
  readonly #news = new Condition();
  readonly #observation: Observation;
  readonly #forgetSignal: () => void = ignore;
  /** Each key that has changed, and whether the reader has it. Undefined before the snapshot. */
  #changed: Map<string, boolean> | undefined;
  /** Kept between reads, since finding a map's oldest item anew is not cheap. */
  #keys: Iterator<string> | undefined;
  #ready = false;
  #ended = false;
  #error: unknown;

  constructor(maps: Maps, name: string, signal: AbortSignal | undefined) {
    const listener: MapListener = {
      changed: (key, json, existed) => this.#note(key, json !== undefined, existed),
      ended: (error) => this.#end(error),
    };
    this.#observation = maps.observe(name, listener);
    this.#observation.replica.ready.then(() => {
      this.#ready = true;
      this.#news.notify();
    }, ignore);
    this.#forgetSignal = onAbort(signal, () => this[Symbol.dispose]());
  }

  async next(): Promise<IteratorResult<MapEvent<V>, undefined>> {
    while (!this.#ended) {
      const value = this.#ready && this.#take();
      if (value) return { done: false, value };
      await this.#news.wait();
    }
    const error = this.#error;
    this.#error = undefined;
    if (error) throw error;
    return { done: true, value: undefined };
  }

  return(): Promise<IteratorResult<MapEvent<V>, undefined>> {
    this[Symbol.dispose]();
    return this.next();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  [Symbol.dispose](): void {
    this.#end(undefined);
  }

  #note(key: string, exists: boolean, existed: boolean): void {
    const changed = this.#changed;
    if (!changed) return;
    const known = changed.get(key) ?? existed;
    if (known || exists) changed.set(key, known);
    else {
      changed.delete(key);
      // An iterator that is not read keeps every table that its map has outgrown.
      this.#keys = undefined;
    }
    this.#news.notify();
  }

  #take(): MapEvent<V> | undefined {
    const { entries } = this.#observation.replica;
    if (!this.#changed) {
      this.#changed = new Map();
      return { type: "snapshot", entries: parseEntries(entries) };
    }
    if (this.#changed.size === 0) return undefined;
    const key: string = (this.#keys ??= this.#changed.keys()).next().value;
    this.#changed.delete(key);
    const json = entries.get(key);
    if (json === undefined) return { type: "delete", key };
    return { type: "set", key, value: JSON.parse(json) };
  }

  #end(error: unknown): void {
    this.#ended = true;
    this.#error = error;
    this.#observation.stop();
    this.#forgetSignal();
    this.#news.notify();
  }
}
