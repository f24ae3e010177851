import type { HistoryLimits, Page, Query } from "../brokers/broker.ts";
import { type Entry, isPosition, type Position } from "../brokers/message.ts";
import { count } from "../util/options.ts";
import { GapError } from "./errors.ts";
import type { Subscriber } from "./fan_out.ts";
import type { Feed } from "./feed.ts";
import type { HubState } from "./hub_state.ts";

const MAX_READS = 5;

/** Where in a room to start. Without either option, that is after its newest message. */
interface StartOptions {
  since?: Position;
  recent?: number;
  /** The room's own, if its handle has one. */
  history?: HistoryLimits;
}

export function checkStart({ since, recent }: StartOptions): void {
  if (recent === undefined) return;
  count("recent", recent, 0);
  if (since !== undefined) throw new TypeError("Cannot use both since and recent");
}

/**
 * Takes one subscriber from a place in a room's past to its live feed. It listens first, reads
 * history second, and merges the two, so that no message falls between them.
 */
export class Replay implements Subscriber {
  readonly #hub: HubState;
  readonly #room: string;
  readonly #feed: Feed;
  readonly #options: StartOptions;
  #maxBytes: number;
  #page: Page | undefined;
  /** What the feed has delivered since `#base`. */
  #live: Entry[] = [];
  #liveBytes = 0;
  #base: Position | undefined;
  #rebased = false;
  #subscriber: Subscriber = this;
  #closed = false;

  /** `maxBytes` bounds all that `start` replays, and so all that is held until then. */
  constructor(hub: HubState, room: string, options: StartOptions, maxBytes: number) {
    this.#hub = hub;
    this.#room = room;
    this.#options = options;
    this.#maxBytes = maxBytes;
    this.#feed = hub.feeds.acquire(room);
  }

  async seek(): Promise<void> {
    const feed = this.#feed;
    await feed.ready;
    if (this.#closed) return;
    this.#base = feed.position;
    feed.subscribers.add(this);
    const { since, recent, history } = this.#options;
    if (since !== undefined && !isPosition(since)) return;
    const query = { after: since, last: recent, maxBytes: this.#maxBytes, whole: true, history };
    const page = await this.#read(query);
    if (!page) return;
    const missed = since ? page.head.offset - since.offset : page.entries.length;
    if (!page.known || page.entries.length !== missed) return;
    this.#page = page;
    for (const entry of page.entries) this.#maxBytes -= entry.cost;
    this.#makeRoom();
  }

  /** After `seek`: why `since` cannot be honoured, if it cannot. */
  get error(): GapError | undefined {
    if (this.#options.since === undefined || this.#mergeable()) return undefined;
    const why = "the position is unknown, or what follows it is out of history or too much";
    return new GapError(this.#room, `Cannot resume: ${why}`);
  }

  /** After `seek`: where `start` would start now. With an `error`, that is the live position. */
  get position(): Position {
    const page = this.#mergeable();
    if (!page) return this.#feed.position;
    const { since } = this.#options;
    const first = page.entries[0]?.position;
    if (since) return { epoch: since.epoch, offset: since.offset };
    return first ? { epoch: first.epoch, offset: first.offset - 1 } : page.head;
  }

  /** Tells the subscriber its position, replays, and hands it to the feed, all synchronously. */
  start(subscriber: Subscriber, begin: (position: Position, gap: boolean) => void): void {
    const page = this.#mergeable();
    const { position, error } = this;
    // A subscriber may publish from its callbacks, which adds to `#live` while it is being read.
    this.#maxBytes = Infinity;
    const from = page ? page.head.offset : position.offset;
    begin(position, error !== undefined);
    for (const entries of [page?.entries ?? [], this.#live]) {
      for (const entry of entries) {
        if (this.#closed) return;
        if (entries !== this.#live || entry.position.offset > from) subscriber.message(entry);
      }
    }
    if (this.#closed) return;
    this.#page = undefined;
    this.#live = [];
    this.#feed.subscribers.delete(this);
    this.#feed.subscribers.add(this.#subscriber = subscriber);
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#feed.subscribers.delete(this.#subscriber);
    this.#hub.feeds.release(this.#room);
  }

  message(entry: Entry): void {
    this.#live.push(entry);
    this.#liveBytes += entry.cost;
    this.#makeRoom();
    if (this.#liveBytes > this.#maxBytes) this.gap(entry.position);
  }

  gap(position: Position): void {
    this.#base = position;
    this.#rebased = true;
    this.#live = [];
    this.#liveBytes = 0;
  }

  /** A page whose head the feed has reached. The epoch can change between the two, with no gap. */
  async #read(query: Query): Promise<Page | undefined> {
    const feed = this.#feed;
    for (let attempts = 0; attempts < MAX_READS && !this.#closed; attempts++) {
      const page = await this.#hub.broker.read(this.#room, query);
      const { epoch, offset } = page.head;
      const reached = () => feed.position.epoch === epoch && feed.position.offset >= offset;
      if (!reached()) await feed.check();
      if (reached()) return page;
    }
  }

  /** `recent` asks only for what fits, so its oldest messages give way to live ones. */
  #makeRoom(): void {
    const page = this.#page;
    if (!page || this.#options.since) return;
    let dropped = 0;
    while (this.#liveBytes > this.#maxBytes && dropped < page.entries.length) {
      this.#maxBytes += page.entries[dropped++].cost;
    }
    if (dropped > 0) this.#page = { ...page, entries: page.entries.slice(dropped) };
  }

  /** The page, if the live messages reach back to its head. */
  #mergeable(): Page | undefined {
    const page = this.#page;
    if (!page || this.#liveBytes > this.#maxBytes || this.#base!.offset > page.head.offset) return;
    return this.#rebased && this.#base!.epoch !== page.head.epoch ? undefined : page;
  }
}
