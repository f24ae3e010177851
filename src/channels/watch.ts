import { rawOf } from "../connection/connection.ts";
import { encodeNotification, ENTRIES } from "../contract/wire.ts";
import { handled } from "../util/promises.ts";
import type { MapSource } from "./handlers.ts";
import { ACK_MESSAGES, type Change, MapTopic, type TopicWatcher } from "./map_topic.ts";
import type { Sender } from "./sender.ts";
import { ACK_LENGTH, AckCounter, Subscription } from "./subscription.ts";

/** A watcher that owes this many more keys than the map has takes a new snapshot instead. */
const MAX_DELETED = 1024;

/** The topics whose shared messages each client takes. A second watch would get them twice. */
const sharing = new WeakMap<Sender, Set<MapTopic>>();

/**
 * One client's watch of a map. While it keeps up, it is sent the topic's own messages. Once behind,
 * it only notes which keys have changed, and is sent their latest values as it catches up.
 */
export class WatchCall extends Subscription implements TopicWatcher {
  readonly #counter = new AckCounter(ACK_MESSAGES);
  readonly #end = Promise.withResolvers<never>();
  /** Set while it is open. */
  #topic: MapTopic | undefined;
  #shares = false;
  /** The keys that it is owed, oldest first. */
  #owed = new Set<string>();
  /** How many of those, from the front, complete a snapshot. */
  #snapshotLeft = 0;
  #snapshotDue = false;
  #catchingUp = false;

  changed({ keys, text, ack }: Change): void {
    const topic = this.#topic;
    if (!topic) return;
    if (text && this.#shares && !this.#catchingUp && !this.backpressure()) {
      if (ack) this.expectAck();
      return this.sender.shared(text);
    }
    for (const key of keys) this.#owed.add(key);
    if (this.#owed.size > 2 * topic.entries.size + MAX_DELETED) this.#startSnapshot(topic);
    this.#catchUp();
  }

  ended(error: unknown): void {
    this.#end.reject(error);
  }

  refused(error: unknown): void {
    rawOf(this.ws).log.error(`left a value out of the map "${this.method.name}"`, error);
  }

  protected override async answer(source: unknown): Promise<void> {
    const ended = handled(Promise.race([this.#end.promise, this.aborted()]));
    const topic = MapTopic.join(source as MapSource, this.method, this);
    const shared = sharing.get(this.sender) ?? new Set();
    sharing.set(this.sender, shared);
    try {
      await Promise.race([ended, topic.ready]);
      this.#topic = topic;
      this.#shares = this.windowed && !shared.has(topic);
      if (this.#shares) shared.add(topic);
      this.#startSnapshot(topic);
      this.#catchUp();
      await ended;
    } finally {
      this.#topic = undefined;
      if (this.#shares) shared.delete(topic);
      topic.leave(this);
    }
  }

  #startSnapshot(topic: MapTopic): void {
    this.#owed = new Set(topic.entries.keys());
    this.#snapshotLeft = this.#owed.size;
    this.#snapshotDue = true;
  }

  async #catchUp(): Promise<void> {
    if (this.#catchingUp) return;
    this.#catchingUp = true;
    while (this.#topic && (this.#snapshotDue || this.#owed.size > 0)) {
      const wait = this.backpressure();
      if (wait) await wait;
      else this.#sendOwed(this.#topic);
    }
    this.#catchingUp = false;
  }

  #sendOwed(topic: MapTopic): void {
    let entries = "";
    for (const key of this.#owed) {
      if (entries.length >= ACK_LENGTH) break;
      entries += `${entries && ","}${topic.entry(key)}`;
      this.#owed.delete(key);
      this.#snapshotLeft--;
    }
    let members = `${this.idMember},"entries":[${entries}]`;
    if (this.#snapshotDue) members += ',"snapshot":true';
    if (this.#snapshotDue && this.#shares) members += `,"topic":${topic.id}`;
    if (this.#snapshotLeft > 0) members += ',"more":true';
    if (this.windowed && this.#counter.add(entries.length)) {
      members += ',"ack":true';
      this.expectAck();
    }
    this.#snapshotDue = false;
    this.sender.event(encodeNotification(ENTRIES, members));
  }
}
