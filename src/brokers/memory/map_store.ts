import type { Lifetime } from "../../gateway/lifetime.ts";
import { DONE } from "../../util/promises.ts";
import type { Listening } from "../listening.ts";
import {
  type ChangeListener,
  ENTRY_OVERHEAD,
  entrySize,
  MAP_OVERHEAD,
  type MapChanges,
  mapFull,
  mapsFull,
  type MapSnapshot,
  type MapStore,
  type MapWrite,
} from "../map_store.ts";
import { BackgroundTimer } from "./background_timer.ts";

/** Expiry visits every entry of a map, so deadlines are rounded up to this. */
const EXPIRY_STEP = 50;

interface StoredEntry {
  readonly json: string;
  readonly size: number;
  readonly expires: number;
  readonly owner: Lifetime | undefined;
  /** Stops waiting for the owner's end. */
  readonly unhook: (() => void) | undefined;
}

interface StoredMap {
  readonly entries: Map<string, StoredEntry>;
  bytes: number;
  /** No entry expires before this. */
  due: number;
}

/** Maps in the memory of the process. An empty one takes none. */
export class MemoryMapStore implements MapStore {
  readonly #maxBytes: number;
  readonly #maps = new Map<string, StoredMap>();
  /** Only a listener compares versions, so they are counted while there is one. */
  readonly #watched = new Map<string, { listener: ChangeListener; version: number }>();
  readonly #timer = new BackgroundTimer(() => this.#sweep());
  #bytes = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  set(name: string, { key, json, ttl, owner, limits }: MapWrite): Promise<void> {
    const found = this.#find(name);
    const map: StoredMap = found ?? { entries: new Map(), bytes: 0, due: Infinity };
    const old = map.entries.get(key);
    const size = entrySize(key, json);
    const growth = size - (old?.size ?? 0);
    const cost = growth + (old ? 0 : ENTRY_OVERHEAD) + (found ? 0 : name.length + MAP_OVERHEAD);
    if (!old && map.entries.size >= limits.maxKeys) {
      return Promise.reject(mapFull("maxKeys", limits));
    }
    if (growth > 0 && map.bytes + growth > limits.maxBytes) {
      return Promise.reject(mapFull("maxBytes", limits));
    }
    if (this.#bytes + cost > this.#maxBytes) return Promise.reject(mapsFull("set", this.#maxBytes));

    let unhook = old?.unhook;
    if (owner !== old?.owner) {
      unhook?.();
      unhook = owner?.onEnd(() => this.delete(name, key));
    }
    const expires = Math.ceil((performance.now() + ttl) / EXPIRY_STEP) * EXPIRY_STEP;
    map.entries.set(key, { json, size, expires, owner, unhook });
    map.bytes += growth;
    this.#bytes += cost;
    if (!found) this.#maps.set(name, map);
    this.#timer.setFor(map.due = Math.min(map.due, expires));
    if (json !== old?.json) this.#report(name, [[key, json]]);
    return DONE;
  }

  delete(name: string, key: string): Promise<boolean> {
    const map = this.#find(name);
    if (!map?.entries.has(key)) return Promise.resolve(false);
    this.#remove(name, map, [key]);
    return Promise.resolve(true);
  }

  get(name: string, key: string): Promise<string | undefined> {
    return Promise.resolve(this.#find(name)?.entries.get(key)?.json);
  }

  read(name: string): Promise<MapSnapshot> {
    const entries = new Map<string, string>();
    for (const [key, { json }] of this.#find(name)?.entries ?? []) entries.set(key, json);
    return Promise.resolve({ version: this.#watched.get(name)?.version ?? 0, entries });
  }

  version(name: string): Promise<number> {
    return Promise.resolve(this.#watched.get(name)?.version ?? 0);
  }

  listen(name: string, listener: ChangeListener): Listening {
    this.#watched.set(name, { listener, version: 0 });
    return { ready: DONE, stop: () => void this.#watched.delete(name) };
  }

  close(): Promise<void> {
    for (const [name, map] of this.#maps) this.#remove(name, map, [...map.entries.keys()]);
    this.#timer.clear();
    return DONE;
  }

  /** The map as of now, unless it is empty. */
  #find(name: string): StoredMap | undefined {
    const map = this.#maps.get(name);
    const now = performance.now();
    if (!map || map.due > now) return map;
    const expired: string[] = [];
    map.due = Infinity;
    for (const [key, { expires }] of map.entries) {
      if (expires <= now) expired.push(key);
      else map.due = Math.min(map.due, expires);
    }
    if (expired.length > 0) this.#remove(name, map, expired);
    return this.#maps.get(name);
  }

  #remove(name: string, map: StoredMap, keys: string[]): void {
    for (const key of keys) {
      const { size, unhook } = map.entries.get(key)!;
      unhook?.();
      map.entries.delete(key);
      map.bytes -= size;
      this.#bytes -= size + ENTRY_OVERHEAD;
    }
    if (map.entries.size === 0) {
      this.#maps.delete(name);
      this.#bytes -= name.length + MAP_OVERHEAD;
    }
    this.#report(name, keys.map((key) => [key, undefined]));
  }

  #report(name: string, changes: MapChanges["changes"]): void {
    const watch = this.#watched.get(name);
    watch?.listener.changed({ previous: watch.version, version: ++watch.version, changes });
  }

  #sweep(): void {
    const now = performance.now();
    let next = Infinity;
    for (const [name, map] of this.#maps) {
      if (map.due <= now) this.#find(name);
      next = Math.min(next, map.due);
    }
    this.#timer.setFor(next);
  }
}
