import type { Entry, Position } from "../brokers/message.ts";
import type { FrameSink } from "../connection/io.ts";

/**
 * Takes a room's messages. Neither method throws.
 * @internal
 */
export interface Subscriber {
  message(entry: Entry): void;
  /** Messages were lost. What follows comes after `position`. */
  gap(position: Position): void;
  /** Set if all that `message` does is to post the frame here, unless `except` is this id. */
  readonly shortcut?: { readonly id: string; readonly outbox: FrameSink };
}

/**
 * The subscribers of a room on this node. They may come and go during a delivery.
 * @internal
 */
export class FanOut {
  readonly #all = new Set<Subscriber>();
  /** In a large room each object on the way to a socket is a cache miss, so these skip theirs. */
  readonly #outboxes = new Map<string, FrameSink>();
  readonly #others = new Set<Subscriber>();

  add(subscriber: Subscriber): void {
    this.#all.add(subscriber);
    if (subscriber.shortcut) this.#outboxes.set(subscriber.shortcut.id, subscriber.shortcut.outbox);
    else this.#others.add(subscriber);
  }

  delete(subscriber: Subscriber): void {
    if (!this.#all.delete(subscriber)) return;
    if (subscriber.shortcut) this.#outboxes.delete(subscriber.shortcut.id);
    else this.#others.delete(subscriber);
  }

  message(entry: Entry): void {
    const { frame } = entry;
    const excepted = this.#outboxes.get(entry.except);
    for (const outbox of this.#outboxes.values()) if (outbox !== excepted) outbox.post(frame);
    for (const subscriber of this.#others) subscriber.message(entry);
  }

  gap(position: Position): void {
    for (const subscriber of this.#all) subscriber.gap(position);
  }
}
