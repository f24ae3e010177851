import { randomId } from "../../util/random_id.ts";
import type { Page, Query, Retention } from "../broker.ts";
import { type Draft, Entry, type Position } from "../message.ts";

/** Not an `Entry`, whose frame would keep an engine's encodings, which no bound counts. */
interface Stored {
  readonly draft: Draft;
  readonly cost: number;
  readonly expires: number;
}

/** One room's numbering, history and seen keys. Times are those of `performance.now()`. */
export class RoomLog {
  readonly #retention: Retention;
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

  constructor(retention: Retention) {
    this.#retention = retention;
  }

  /** When `trim` will next have something to drop. */
  get nextExpiry(): number {
    return Math.min(
      this.#history.get(this.#first)?.expires ?? Infinity,
      this.#keyOrder.get(this.#firstKey)?.expires ?? Infinity,
    );
  }

  /** Where the message with this key went, if it is remembered. */
  find(key: string): Position | undefined {
    return this.#keys.get(key);
  }

  append(draft: Draft, key: string | undefined, now: number): Entry {
    const { history, keys } = this.#retention;
    const entry = new Entry({ epoch: this.#epoch, offset: ++this.#offset }, draft);
    const { data, cost } = entry;
    if (history.size > 0 && typeof data === "string") draft = { ...draft, data: detach(data) };
    this.#history.set(this.#offset, { draft, cost, expires: now + history.ttl });
    this.#bytes += cost;
    if (key !== undefined) {
      key = detach(key);
      this.#keyOrder.set(this.#firstKey + this.#keys.size, { key, expires: now + keys.ttl });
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
      const { draft, cost } = this.#history.get(offset)!;
      if ((maxBytes -= cost) < 0) break;
      entries.push(new Entry({ epoch: head.epoch, offset }, draft));
    }
    return { head, known, entries: entries.reverse() };
  }

  trim(now: number): void {
    const { history, keys } = this.#retention;
    for (let oldest; (oldest = this.#history.get(this.#first));) {
      const fits = this.#history.size <= history.size && this.#bytes <= history.bytes;
      if (fits && oldest.expires > now) break;
      this.#bytes -= oldest.cost;
      this.#history.delete(this.#first++);
    }
    for (let oldest; (oldest = this.#keyOrder.get(this.#firstKey));) {
      if (this.#keys.size <= keys.size && oldest.expires > now) break;
      this.#keys.delete(oldest.key);
      this.#keyOrder.delete(this.#firstKey++);
    }
  }
}

/** A copy. In V8, text that was cut from a longer text keeps all of that alive. */
function detach(text: string): string {
  return ` ${text}`.slice(1);
}
