import type { Broker, HistoryLimits, Retention } from "../brokers/broker.ts";
import { MemoryBroker } from "../brokers/memory/broker.ts";
import { warnIfParallel } from "../brokers/memory/parallel.ts";
import { capture } from "../brokers/message.ts";
import { toClose } from "../gateway/close.ts";
import { Job } from "../jobs/job.ts";
import { type MapOptions, SharedMap } from "../maps/shared_map.ts";
import { Log, type Logger } from "../util/log.ts";
import { checkGroup, checkString, count, onlyKnown } from "../util/options.ts";
import { attempt } from "./errors.ts";
import { type HubSettings, HubState } from "./hub_state.ts";
import { Room } from "./room.ts";

/** The bounds of a room's history. The first that is passed drops the oldest message. */
export interface HistoryOptions {
  /** The number of messages. @default {1000} */
  size?: number;
  /** Their age. An empty room also keeps its positions valid for this long. @default {120000} */
  ttl?: number;
  /** Their total size, counting 128 bytes more for each. @default {8388608} */
  bytes?: number;
}

/** Options of {@linkcode Hub.room}. */
export interface RoomOptions {
  /**
   * The room's own history, or none. A bound that is left out is the hub's. The room keeps this for
   * as long as it lasts, also for handles that give no `history`.
   */
  history?: false | HistoryOptions;
}

/** Options of {@linkcode Hub.disconnect}. */
export interface DisconnectOptions {
  /** The close code. @default {4403} */
  code?: number;
  /** The close reason, cut to 123 bytes. */
  reason?: string;
}

const DEFAULT_HISTORY: HistoryLimits = { size: 1000, ttl: 120_000, bytes: 8 * 1024 * 1024 };

/** Options of a {@linkcode Hub}. Give every node of a cluster the same. */
export interface HubOptions {
  /** Shares the rooms between processes. By default they live in this one's memory. */
  broker?: Broker;
  /**
   * Keeps each room's messages, for `since`, for `recent` and to mend what a node missed. Off by
   * default.
   */
  history?: false | HistoryOptions;
  /** How many publish keys each room remembers (10,000), and how long (as history, or 120 s). */
  keys?: { size?: number; ttl?: number };
  /** Bounds on all rooms together. */
  rooms?: {
    /**
     * Their history and keys, in a hub without a broker. Past it, the rooms that were used longest
     * ago lose theirs, and a resume there is a gap. @default {536870912}
     */
    bytes?: number;
  };
  /** Bounds on all jobs together. */
  jobs?: {
    /** How many may run in this process at once. @default {10000} */
    running?: number;
    /** Their items, in a hub without a broker. Ended jobs go early to make room. @default {268435456} */
    bytes?: number;
  };
  /** Bounds on all maps together. */
  maps?: {
    /** What this process stores of them, and again what it watches. @default {268435456} */
    bytes?: number;
  };
  /** Gets warnings, and the errors of jobs and of unawaited writes. By default, the console. */
  logger?: Logger;
}

/**
 * The rooms, jobs and maps of an application.
 *
 * @example
 * ```ts
 * import { Hub } from "@hawser/hawser";
 *
 * await using hub = new Hub({ history: { size: 100, ttl: 60_000 } });
 * const lobby = hub.room("lobby");
 * await lobby.publish("hello");
 * console.log(await lobby.history()); // [{ data: "hello", position: { epoch, offset: 1 } }]
 * ```
 */
export class Hub implements AsyncDisposable {
  readonly #state: HubState;
  /** What a room's own history starts from. */
  readonly #history: HistoryLimits;

  /** Checks the options. A broker is not contacted until it is needed. */
  constructor(options: HubOptions = {}) {
    onlyKnown(options, ["broker", "history", "keys", "rooms", "jobs", "maps", "logger"]);
    const { broker, rooms = {} } = options;
    if (broker !== undefined && typeof broker?.open !== "function") {
      // The value is not shown: it is likely to be a URL with a password.
      throw new TypeError('Cannot use option "broker": expected the result of redisBroker()');
    }
    const retention = toRetention(options);
    this.#history = retention.history.size > 0 ? retention.history : DEFAULT_HISTORY;
    checkGroup("rooms", rooms, ["bytes"]);
    const maxBytes = count("rooms.bytes", rooms.bytes ?? 512 * 1024 * 1024);
    const settings = toSettings(options);
    if (!broker) warnIfParallel();
    this.#state = new HubState(
      broker ? broker.open(retention) : new MemoryBroker(retention, maxBytes),
      settings,
    );
  }

  /** The room of this name, which may be any string. Calling it costs nothing and keeps nothing. */
  room<Info = unknown>(name: string, options: RoomOptions = {}): Room<Info> {
    checkString("a room's name", name);
    onlyKnown(options, ["history"]);
    const { history } = options;
    if (history === undefined) return new Room(this.#state, name);
    return new Room(this.#state, name, toHistory(history, this.#history));
  }

  /** The job of this id, of up to 1,024 characters. Calling it starts nothing and keeps nothing. */
  job<T = unknown>(id: string): Job<T> {
    return new Job(this.#state.jobs, id);
  }

  /** The map of this name, of up to 1,024 characters. Calling it keeps nothing. */
  map<V = unknown>(name: string, options: MapOptions = {}): SharedMap<V> {
    return new SharedMap(this.#state.maps, name, options);
  }

  /**
   * Sends text or bytes once to each connection that is in some room under this id, on any node.
   * It resolves to whether there was one. The message has no position and is not stored.
   *
   * A channel's peers are neither reached nor counted: give each of those users a room instead.
   */
  sendTo(id: string, data: string | Uint8Array): Promise<boolean> {
    return attempt(() => {
      this.#state.checkOpen("send");
      return this.#state.broker.send(checkString("an id", id), capture(data, "send"));
    });
  }

  /**
   * Closes each connection that is in some room under this id, on every node, a channel's peers too.
   * It resolves when those of this node have left their rooms, and the other nodes have been told.
   * Nothing stops the id from joining again, so revoke its credentials first.
   *
   * @throws {BrokerError} If the broker is down. This node's connections are closed even so.
   */
  disconnect(id: string, options: DisconnectOptions = {}): Promise<void> {
    return attempt(() => {
      checkString("an id", id);
      onlyKnown(options, ["code", "reason"]);
      const { code, reason } = toClose(options.code ?? 4403, options.reason ?? "");
      this.#state.checkOpen("disconnect");
      return this.#state.disconnects.disconnect(id, code, reason ?? "");
    });
  }

  /**
   * Closes the members' connections with 1001, ends subscriptions and watches, ends the jobs that
   * run here as `"lost"`, and lets go of the broker.
   */
  close(): Promise<void> {
    return this.#state.close();
  }

  /** The same as `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

function toSettings({ jobs = {}, maps = {}, logger }: HubOptions): HubSettings {
  checkGroup("jobs", jobs, ["running", "bytes"]);
  checkGroup("maps", maps, ["bytes"]);
  const total = 256 * 1024 * 1024;
  return {
    log: new Log(logger),
    jobs: {
      running: count("jobs.running", jobs.running ?? 10_000),
      bytes: count("jobs.bytes", jobs.bytes ?? total),
    },
    maps: { bytes: count("maps.bytes", maps.bytes ?? total) },
  };
}

function toRetention({ history = false, keys = {} }: HubOptions): Retention {
  checkGroup("keys", keys, ["size", "ttl"]);
  const limits = toHistory(history, DEFAULT_HISTORY);
  return {
    history: limits,
    keys: {
      size: count("keys.size", keys.size ?? 10_000),
      ttl: count("keys.ttl", keys.ttl ?? (limits.ttl || DEFAULT_HISTORY.ttl)),
    },
  };
}

function toHistory(history: false | HistoryOptions, defaults: HistoryLimits): HistoryLimits {
  if (history === false) return { size: 0, ttl: 0, bytes: 0 };
  checkGroup("history", history, ["size", "ttl", "bytes"]);
  const { size = defaults.size, ttl = defaults.ttl, bytes = defaults.bytes } = history;
  return {
    size: count("history.size", size),
    ttl: count("history.ttl", ttl),
    bytes: count("history.bytes", bytes),
  };
}
