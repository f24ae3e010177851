import { encodeNotification, ENTRIES } from "../contract/wire.ts";
import { detached } from "../gateway/context.ts";
import { type MapReplica, observe } from "../maps/observe.ts";
import { InOrder } from "../util/in_order.ts";
import { handled, ignore } from "../util/promises.ts";
import type { Method } from "./call.ts";
import { ACK_LENGTH, AckCounter } from "./subscription.ts";
import { atEndOfTick } from "./tick.ts";
import { checkOutgoing } from "./validate.ts";

type MapSource = Parameters<typeof observe>[0];

/** A watcher is behind once it owes four acknowledgements, which is 128 messages at most. */
export const ACK_MESSAGES = 32;

/** The keys of a map that changed in one tick. */
export interface Change {
  readonly keys: ReadonlySet<string>;
  /** The message for those who keep up. Absent if it would be too long for one. */
  readonly text: string | undefined;
  readonly ack: boolean;
}

/** One watch of a topic. */
export interface TopicWatcher {
  changed(change: Change): void;
  ended(error: unknown): void;
  /** A value of this map breaks the contract. Only one watcher is told. */
  refused(error: unknown): void;
}

const topics = new WeakMap<MapReplica, Map<Method, MapTopic>>();
let lastId = 0;

/** A map as one method of a channel shows it: each value checked and encoded once for the node. */
export class MapTopic {
  /** Stands in for each watch's own id, so that all can be sent the same frame. */
  readonly id: number = ++lastId;
  /** Resolves when `entries` is whole. */
  readonly ready: Promise<void>;
  /** Each key's entry, as it goes on the wire. */
  readonly entries: Map<string, string> = new Map();
  readonly #method: Method;
  readonly #observer: ReturnType<typeof observe>;
  readonly #watchers = new Set<TopicWatcher>();
  readonly #order = new InOrder();
  readonly #counter = new AckCounter(ACK_MESSAGES);
  /** What has changed in this tick. Only the last value of a key is checked and sent. */
  #pending = new Map<string, string | undefined>();
  #logged = false;

  /** Adds `watcher` to the topic of this map and method, which it makes if there is none. */
  static join(source: MapSource, method: Method, watcher: TopicWatcher): MapTopic {
    const { replica, stop } = observe(source, { changed: ignore, ended: ignore });
    const byMethod = topics.get(replica) ?? new Map<Method, MapTopic>();
    const topic = byMethod.get(method) ?? detached(() => new MapTopic(source, method));
    topics.set(replica, byMethod.set(method, topic));
    stop();
    topic.#watchers.add(watcher);
    return topic;
  }

  private constructor(source: MapSource, method: Method) {
    this.#method = method;
    this.#observer = observe(source, {
      changed: (key, json) => {
        if (this.#pending.size === 0) atEndOfTick("source", this);
        this.#pending.set(key, json);
      },
      ended: (error) => this.#watchers.forEach((watcher) => watcher.ended(error)),
    });
    const { replica } = this.#observer;
    this.ready = handled(replica.ready.then(() => this.#apply(replica.entries)));
  }

  leave(watcher: TopicWatcher): void {
    this.#watchers.delete(watcher);
    if (this.#watchers.size > 0) return;
    topics.get(this.#observer.replica)!.delete(this.#method);
    this.#observer.stop();
  }

  /** The key's entry as of now. */
  entry(key: string): string {
    return this.entries.get(key) ?? `[${JSON.stringify(key)}]`;
  }

  endTick(): void {
    const pending = this.#pending;
    this.#pending = new Map();
    this.#apply(pending);
  }

  #apply(changes: ReadonlyMap<string, string | undefined>): void | Promise<void> {
    const keys = new Set(changes.keys());
    const encoded = Array.from(changes, ([key, json]) => json && this.#encode(key, json));
    const all = encoded.some((entry) => entry instanceof Promise) ? Promise.all(encoded) : encoded;
    return this.#order.run(all, (entries) => {
      let index = 0;
      for (const key of keys) {
        const entry = entries[index++] as string | undefined;
        if (entry) this.entries.set(key, entry);
        else this.entries.delete(key);
      }
      this.#announce(keys);
    });
  }

  /** A value that breaks the contract must not end every watch, so it goes as a marked absence. */
  #encode(key: string, json: string): string | Promise<string> {
    const name = JSON.stringify(key);
    const accept = (value: unknown) => `[${name},${JSON.stringify(value) ?? null}]`;
    const refuse = (error: unknown) => {
      if (!this.#logged) this.#watchers.values().next().value?.refused(error);
      this.#logged = true;
      return `[${name},null,true]`;
    };
    try {
      const value = checkOutgoing(this.#method.output!, JSON.parse(json), this.#method.name);
      return value instanceof Promise ? value.then(accept).catch(refuse) : accept(value);
    } catch (error) {
      return refuse(error);
    }
  }

  #announce(keys: ReadonlySet<string>): void {
    let entries = "";
    for (const key of keys) {
      if (entries.length <= ACK_LENGTH) entries += `${entries && ","}${this.entry(key)}`;
    }
    const fits = entries.length <= ACK_LENGTH;
    const ack = fits && this.#counter.add(entries.length);
    const members = `"topic":${this.id},"entries":[${entries}]${ack ? ',"ack":true' : ""}`;
    const change = { keys, ack, text: fits ? encodeNotification(ENTRIES, members) : undefined };
    for (const watcher of this.#watchers) watcher.changed(change);
  }
}
