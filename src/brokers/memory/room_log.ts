import { randomId } from "../../util/random_id.ts";
import type { HistoryLimits, Page, Query, Retention } from "../broker.ts";
import { detach } from "../detach.ts";
import { type Draft, Entry, type Position } from "../message.ts";

/** Not an `Entry`, whose frame would keep an engine's encodings, which no bound counts. */
interface Stored {
  readonly draft: Draft;
  readonly cost: number;
  readonly published: number;
}

/** What a remembered key is taken to cost, beside its text. */
const KEY_OVERHEAD = 192;

/** One room's numbering, history and seen keys. Times are those of `performance.now()`. */
export class RoomLog {
  /** The hub's, until the room is given its own. */
  limits: HistoryLimits;
  readonly #keyLimits: Retention["keys"];
  readonly #epoch = randomId();
  #offset = 0;
  /** By offset, from `#first` to `#offset`. */
  readonly #history = new Map<number, Stored>();
  #first = 1;
  #bytes = 0;
  readonly #keys = new Map<string, Position>();
  /** The keys again, numbered in order of arrival: finding a map's oldest item is not cheap. */
  readonly #keyOrder = new Map<number, { key: string; expires: number }>();
  #firstKey = 0;
  #keyBytes = 0;
  /** By offset, for the readers who come in one burst. */
  #shared: Map<number, Entry> | undefined;

  constructor({ history, keys }: Retention) {
    this.limits = history;
    this.#keyLimits = keys;
  }

  /** What its history and keys cost. */
  get bytes(): number {
    return this.#bytes + this.#keyBytes;
  }

  /** When `trim` will next have something to drop. */
  get nextExpiry(): number {
    return Math.min(
      (this.#history.get(this.#first)?.published ?? Infinity) + this.limits.ttl,
      this.#keyOrder.get(this.#firstKey)?.expires ?? Infinity,
    );
  }

  /** Where the message with this key went, if it is remembered. */
  find(key: string): Position | undefined {
    return this.#keys.get(key);
  }

  append(draft: Draft, key: string | undefined, now: number): Entry {
    const entry = new Entry({ epoch: this.#epoch, offset: ++this.#offset }, draft);
    const { data, cost } = entry;
    if (this.limits.size > 0 && typeof data === "string") draft = { ...draft, data: detach(data) };
    this.#history.set(this.#offset, { draft, cost, published: now });
    this.#bytes += cost;
    if (key !== undefined) {
      key = detach(key);
      const expires = now + this.#keyLimits.ttl;
      this.#keyOrder.set(this.#firstKey + this.#keys.size, { key, expires });
      this.#keyBytes += key.length + KEY_OVERHEAD;
      this.#keys.set(key, entry.position);
    }
    this.trim(now);
    return entry;
  }

  read({ after, last = 0, maxBytes }: Query): Page {
    const head = { epoch: this.#epoch, offset: this.#offset };
    const known = !after || (after.epoch === head.epoch && after.offset <= head.offset);
    const floor = Math.max(after ? after.offset : head.offset - last, this.#first - 1);
    const entries: Entry[] = [];
    for (let offset = head.offset; known && offset > floor; offset--) {
      const stored = this.#history.get(offset)!;
      if ((maxBytes -= stored.cost) < 0) break;
      entries.push(this.#entry(offset, stored.draft));
    }
    return { head, known, entries: entries.reverse() };
  }

  /** Drops what is over its limits. While it costs over `maxBytes`, also messages, and then keys. */
  trim(now: number, maxBytes = Infinity): void {
    const { size, ttl, bytes } = this.limits;
    for (let oldest; (oldest = this.#history.get(this.#first));) {
      const fits = this.#history.size <= size && this.#bytes <= bytes && this.bytes <= maxBytes;
      if (fits && oldest.published + ttl > now) break;
      this.#bytes -= oldest.cost;
      this.#history.delete(this.#first++);
    }
    for (let oldest; (oldest = this.#keyOrder.get(this.#firstKey));) {
      const fits = this.#keys.size <= this.#keyLimits.size && this.bytes <= maxBytes;
      if (fits && oldest.expires > now) break;
      this.#keyBytes -= oldest.key.length + KEY_OVERHEAD;
      this.#keys.delete(oldest.key);
      this.#keyOrder.delete(this.#firstKey++);
    }
  }

  #entry(offset: number, draft: Draft): Entry {
    if (!this.#shared) queueMicrotask(() => this.#shared = undefined);
    this.#shared ??= new Map();
    let entry = this.#shared.get(offset);
    if (!entry) this.#shared.set(offset, entry = new Entry({ epoch: this.#epoch, offset }, draft));
    return entry;
  }
}
