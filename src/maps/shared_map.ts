import { mapFull, type MapLimits } from "../brokers/map_store.ts";
import { toJson } from "../brokers/message.ts";
import { Connection, ioOf } from "../connection/connection.ts";
import {
  badOption,
  checkName,
  checkSignal,
  checkString,
  count,
  onlyKnown,
  timeLimit,
} from "../util/options.ts";
import { DONE } from "../util/promises.ts";
import type { Maps } from "./maps.ts";
import { type MapEvent, MapWatcher, parseEntries } from "./watcher.ts";

/** Options of `hub.map`. They govern the writes made through that handle. */
export interface MapOptions {
  /**
   * How long an entry stays after its last write, or `false` for ever. By default that is 24 hours,
   * and an entry with an owner stays for as long as the owner.
   */
  ttl?: number | false;
  /** The most entries that the map may have. @default {10000} */
  maxKeys?: number;
  /** The most that its keys and values may come to, as JSON. @default {8388608} */
  maxBytes?: number;
}

/** Options of {@linkcode SharedMap.set}. */
export interface SetOptions {
  /** The entry goes when this connection or its node does, unless it has been written since. */
  owner?: Connection<unknown>;
}

const DEFAULT_TTL = 24 * 60 * 60 * 1000;

export let mapsOf: (map: SharedMap<unknown>) => Maps;

/**
 * The latest value of each key, on every node. Values are JSON, and the last write wins. A hub's
 * writes to one map keep their order, awaited or not, and a read sees those before it. Get one from
 * `hub.map`.
 *
 * @example
 * ```ts
 * import { Hub } from "@hawser/hawser";
 *
 * await using hub = new Hub();
 * const prices = hub.map<number>("prices");
 * await prices.set("gold", 41);
 * await prices.set("gold", 42);
 * console.log(await prices.entries()); // Map(1) { "gold" => 42 }
 * ```
 */
export class SharedMap<V = unknown> {
  /** The name given to `hub.map`. */
  readonly name: string;
  readonly #maps: Maps;
  readonly #ttl: number | undefined;
  readonly #limits: MapLimits;

  static {
    mapsOf = (map) => map.#maps;
  }

  /** @internal */
  constructor(maps: Maps, name: string, options: MapOptions) {
    onlyKnown(options, ["ttl", "maxKeys", "maxBytes"]);
    const { ttl, maxKeys = 10_000, maxBytes = 8 * 1024 * 1024 } = options;
    this.name = checkName("a map's name", name);
    this.#maps = maps;
    if (ttl !== undefined) this.#ttl = Math.ceil(timeLimit("ttl", ttl));
    this.#limits = { maxKeys: count("maxKeys", maxKeys), maxBytes: count("maxBytes", maxBytes) };
  }

  /**
   * Writes an entry. It need not be awaited: a failure is then logged. A write whose `owner` has
   * already ended does nothing.
   *
   * @throws {RangeError} If it would take the map past a limit. Nothing has changed.
   * @throws {BrokerError} If the broker is down. The entry may have been written or not.
   */
  set(key: string, value: V, options: SetOptions = {}): Promise<void> {
    return this.#maps.unawaited.run(() => {
      onlyKnown(options, ["owner"]);
      if (options.owner !== undefined && !(options.owner instanceof Connection)) {
        throw badOption("owner", options.owner, "a connection, such as peer.ws");
      }
      const owner = options.owner && ioOf(options.owner).life;
      const json = toJson(value, "set");
      const limits = this.#limits;
      if (checkString("a key", key).length + json.length > limits.maxBytes) {
        throw mapFull("maxBytes", limits);
      }
      this.#maps.checkOpen("set");
      if (owner?.ending) return DONE;
      const ttl = this.#ttl ?? (owner ? Infinity : DEFAULT_TTL);
      return this.#maps.store.set(this.name, { key, json, ttl, owner, limits });
    });
  }

  /** Removes an entry, whoever owns it, and resolves to whether there was one. */
  delete(key: string): Promise<boolean> {
    return this.#maps.unawaited.run(() => {
      this.#maps.checkOpen("delete");
      return this.#maps.store.delete(this.name, checkString("a key", key));
    });
  }

  /** The value of a key, or `undefined`. */
  async get(key: string): Promise<V | undefined> {
    this.#maps.checkOpen("read a map");
    const json = await this.#maps.store.get(this.name, checkString("a key", key));
    return json === undefined ? undefined : JSON.parse(json);
  }

  /** A copy of the whole map as of one moment, in no particular order. */
  async entries(): Promise<Map<string, V>> {
    this.#maps.checkOpen("read a map");
    return parseEntries((await this.#maps.store.read(this.name)).entries);
  }

  /**
   * Yields a snapshot and then changes, with nothing lost between them. A reader that is behind
   * gets only the latest value of each key. Leaving the loop, disposing, or `signal` ends it.
   *
   * @throws {BrokerError} If the broker is down at the start, or the hub is closed.
   *
   * @example
   * ```ts
   * import { Hub } from "@hawser/hawser";
   *
   * const prices = new Hub().map<number>("prices");
   * for await (const event of prices.watch()) {
   *   if (event.type === "snapshot") await prices.set("gold", 42);
   *   if (event.type !== "set") continue;
   *   console.log(event.key, event.value); // gold 42
   *   break;
   * }
   * ```
   */
  watch(options: { signal?: AbortSignal } = {}): AsyncIterableIterator<MapEvent<V>> & Disposable {
    onlyKnown(options, ["signal"]);
    checkSignal(options.signal);
    return new MapWatcher<V>(this.#maps, this.name, options.signal);
  }
}
