import type { Buffer } from "node:buffer";
import { detached } from "../../gateway/context.ts";
import type { Timer } from "../../util/timers.ts";
import type { Entry, Position } from "../message.ts";
import type { BrokerContext } from "./context.ts";
import { unpackEntry } from "./layout.ts";
import { PAGE } from "./log_scripts.ts";

/** The most in one reply, and one message more. A slow link carries it well within `timeout`. */
const PAGE_BYTES = 128 * 1024;
/** How long what was read is kept for the next reader, or for a read that failed halfway. */
const LINGER = 5000;
/** The most that is kept for rooms that nobody is reading. */
const MAX_IDLE_BYTES = 64 * 1024 * 1024;

/** What a room's history held at some moment. */
export interface Extent {
  readonly head: Position;
  /** The offset of the oldest message. */
  readonly first: number;
  readonly bytes: number;
}

/** The messages from an offset to the head, or if they cost over `maxBytes`, the newest or none. */
export interface Range {
  readonly from: number;
  readonly maxBytes: number;
  readonly whole: boolean;
}

interface Cached {
  /** The messages are those that lead to this epoch. */
  readonly epoch: string;
  readonly entries: Map<number, Entry>;
  first: number;
  bytes: number;
  readers: number;
  fetching: Promise<void> | undefined;
  timer: Timer;
}

/** Reads rooms' history in pages, and each message once however many readers want it. */
export class HistoryCache {
  readonly #context: BrokerContext;
  readonly #rooms = new Map<string, Cached>();
  #idleBytes = 0;
  #closed = false;

  constructor(context: BrokerContext) {
    this.#context = context;
  }

  async read(room: string, extent: Extent, { from, maxBytes, whole }: Range): Promise<Entry[]> {
    const cached = this.#acquire(room, extent);
    const head = extent.head.offset;
    // A whole range is read oldest first, ahead of the trimming. The newest few cannot be.
    const [start, end, step] = whole ? [from, head, 1] : [head, from, -1];
    const entries: Entry[] = [];
    try {
      for (let offset = start; offset !== end + step; offset += step) {
        while (cached.fetching && !cached.entries.has(offset)) await cached.fetching;
        if (!cached.entries.has(offset)) {
          await (cached.fetching = this.#fetch(room, cached, extent, offset, end));
        }
        const entry = cached.entries.get(offset);
        if (!entry || (maxBytes -= entry.cost) < 0) return whole ? [] : entries.reverse();
        entries.push(entry);
      }
      return whole ? entries : entries.reverse();
    } finally {
      this.#release(room, cached);
    }
  }

  close(): void {
    this.#closed = true;
    for (const room of this.#rooms.keys()) this.#drop(room);
  }

  /** Fetches one page, from `start` towards `end`, as far as the next message that is here. */
  async #fetch(room: string, cached: Cached, extent: Extent, start: number, end: number) {
    const step = Math.sign(end - start);
    const average = extent.bytes / (extent.head.offset - extent.first + 1);
    let last = start;
    while (last !== end && !cached.entries.has(last + step)) last += step;
    const expected = Math.min(average * (Math.abs(last - start) + 1), PAGE_BYTES + average);
    const { commands, layout, replies } = this.#context;
    const keys = layout.keys(room, PAGE.keys);
    const args = [cached.epoch, `${start}`, `${last}`, `${PAGE_BYTES}`];
    try {
      const page = await replies(keys[0]).run(
        Math.ceil(expected) + keys[0].length,
        () => commands.evaluate<Buffer[]>("read a room", PAGE, keys, args),
      );
      for (const [index, packed] of page.entries()) {
        const entry = unpackEntry(packed);
        if (entry?.position.offset !== start + index * step) break;
        cached.entries.set(entry.position.offset, entry);
        cached.bytes += entry.cost;
      }
    } finally {
      cached.fetching = undefined;
    }
  }

  #acquire(room: string, { head: { epoch }, first }: Extent): Cached {
    let cached = this.#rooms.get(room);
    if (cached?.epoch !== epoch) {
      this.#drop(room);
      const entries = new Map();
      cached = {
        epoch,
        entries,
        first,
        bytes: 0,
        readers: 0,
        fetching: undefined,
        timer: undefined,
      };
      this.#rooms.set(room, cached);
    }
    if (cached.readers++ === 0) {
      clearTimeout(cached.timer);
      this.#idleBytes -= cached.bytes;
    }
    if (first > cached.first) {
      cached.first = first;
      for (const [offset, { cost }] of cached.entries) {
        if (offset < first && cached.entries.delete(offset)) cached.bytes -= cost;
      }
    }
    return cached;
  }

  #release(room: string, cached: Cached): void {
    if (--cached.readers > 0 || this.#rooms.get(room) !== cached) return;
    this.#idleBytes += cached.bytes;
    const keeps = !this.#closed && cached.bytes > 0 && this.#idleBytes <= MAX_IDLE_BYTES;
    if (!keeps) return this.#drop(room);
    cached.timer = detached(() => setTimeout(() => this.#drop(room), LINGER));
  }

  #drop(room: string): void {
    const cached = this.#rooms.get(room);
    if (!cached) return;
    this.#rooms.delete(room);
    clearTimeout(cached.timer);
    if (cached.readers === 0) this.#idleBytes -= cached.bytes;
  }
}
