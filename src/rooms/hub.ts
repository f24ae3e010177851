import type { Broker, Retention } from "../brokers/broker.ts";
import { MemoryBroker } from "../brokers/memory/broker.ts";
import { capture } from "../brokers/message.ts";
import { Job } from "../jobs/job.ts";
import { type MapOptions, SharedMap } from "../maps/shared_map.ts";
import { Log, type Logger } from "../util/log.ts";
import { checkGroup, checkString, count, onlyKnown } from "../util/options.ts";
import { attempt } from "./errors.ts";
import { type HubSettings, HubState } from "./hub_state.ts";
import { Room } from "./room.ts";

/** Options of a {@linkcode Hub}. Give every node of a cluster the same. */
export interface HubOptions {
  /** Shares the rooms between processes. By default they live in this one's memory. */
  broker?: Broker;
  /**
   * Keeps each room's messages, for `since`, for `recent` and to mend what a node missed. Off by
   * default. The first bound that is passed drops the oldest message.
   */
  history?: false | {
    /** The number of messages. @default {1000} */
    size?: number;
    /** Their age. An empty room also keeps its positions valid for this long. @default {120000} */
    ttl?: number;
    /** Their total size, counting 128 bytes more for each. @default {8388608} */
    bytes?: number;
  };
  /** How many publish keys each room remembers (10,000), and how long (as history, or 120 s). */
  keys?: { size?: number; ttl?: number };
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
  /** Gets the errors of jobs, and of writes that nobody awaited. By default they go to the console. */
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

  /** Checks the options. A broker is not contacted until it is needed. */
  constructor(options: HubOptions = {}) {
    onlyKnown(options, ["broker", "history", "keys", "jobs", "maps", "logger"]);
    const { broker } = options;
    if (broker !== undefined && typeof broker?.open !== "function") {
      // The value is not shown: it is likely to be a URL with a password.
      throw new TypeError('Cannot use option "broker": expected the result of redisBroker()');
    }
    const retention = toRetention(options);
    const settings = toSettings(options);
    this.#state = new HubState(
      broker ? broker.open(retention) : new MemoryBroker(retention),
      settings,
    );
  }

  /** The room of this name, which may be any string. Calling it costs nothing and keeps nothing. */
  room<Info = unknown>(name: string): Room<Info> {
    return new Room(this.#state, checkString("a room's name", name));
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
  if (history !== false) checkGroup("history", history, ["size", "ttl", "bytes"]);
  checkGroup("keys", keys, ["size", "ttl"]);
  const { size = 1000, ttl = 120_000, bytes = 8 * 1024 * 1024 } = history || {};
  return {
    history: history === false ? { size: 0, ttl: 0, bytes: 0 } : {
      size: count("history.size", size),
      ttl: count("history.ttl", ttl),
      bytes: count("history.bytes", bytes),
    },
    keys: {
      size: count("keys.size", keys.size ?? 10_000),
      ttl: count("keys.ttl", keys.ttl ?? ttl),
    },
  };
}
