/** What a hub's maps ask of a broker: the latest value by key, and a chain of the changes. */

import { byteLength } from "../gateway/frame.ts";
import type { Lifetime } from "../gateway/lifetime.ts";
import type { Listening } from "./listening.ts";

/** What an entry and a map count for in a bound on memory, besides their text. */
export const ENTRY_OVERHEAD = 256;
export const MAP_OVERHEAD = 1024;

/**
 * Methods reject with `BrokerError`. On one map, writes take effect in the order of their calls,
 * and a read sees those before it, and perhaps some later ones.
 * @internal
 */
export interface MapStore {
  /** Rejects with `RangeError` if it would take the map, or all maps, past a limit. */
  set(name: string, write: MapWrite): Promise<void>;
  /** Whether the key was there. */
  delete(name: string, key: string): Promise<boolean>;
  get(name: string, key: string): Promise<string | undefined>;
  read(name: string): Promise<MapSnapshot>;
  /** By the time it resolves, each change up to this version has been reported or never will be. */
  version(name: string): Promise<number>;
  /** At most one listener for a map at a time. */
  listen(name: string, listener: ChangeListener): Listening;
  /** Finishes the writes under way, and removes the entries that have an owner here. */
  close(): Promise<void>;
}

/** @internal */
export interface MapLimits {
  readonly maxKeys: number;
  readonly maxBytes: number;
}

/** @internal */
export interface MapWrite {
  readonly key: string;
  readonly json: string;
  /** `Infinity` for none. */
  readonly ttl: number;
  /** A connection that has not ended yet. */
  readonly owner: Lifetime | undefined;
  readonly limits: MapLimits;
}

/** @internal */
export interface MapSnapshot {
  /** Grows with each change, and never stands for two different contents. A new map has 0. */
  readonly version: number;
  readonly entries: Map<string, string>;
}

/**
 * What took a map from one version to the next.
 * @internal
 */
export interface MapChanges {
  readonly previous: number;
  readonly version: number;
  /** No JSON means that the key is gone. */
  readonly changes: readonly (readonly [key: string, json: string | undefined])[];
}

/** @internal */
export interface ChangeListener {
  /** Reports are in order, but may have holes. */
  changed(changes: MapChanges): void;
  /** Reports may have been missed, or something is due to expire. Repeated from time to time. */
  resync(): void;
}

/**
 * A bound on memory that many maps share.
 * @internal
 */
export interface Budget {
  readonly limit: number;
  used: number;
}

/** What an entry counts for in a `Budget`. */
export function costOf(key: string, json: string | undefined): number {
  return json === undefined ? 0 : key.length + json.length + ENTRY_OVERHEAD;
}

/** What an entry counts for in its map's `maxBytes`: its key and its value, both as JSON. */
export function entrySize(key: string, json: string): number {
  return byteLength(JSON.stringify(key)) + byteLength(json);
}

export function mapFull(limit: keyof MapLimits, limits: MapLimits): RangeError {
  return new RangeError(`Cannot set: the map would pass ${limit} (${limits[limit]})`);
}

export function mapsFull(action: string, bytes: number): RangeError {
  return new RangeError(`Cannot ${action}: the hub's maps would pass maps.bytes (${bytes})`);
}
