import type { Listening, Logs, Page, RoomListener } from "../brokers/broker.ts";
import { BrokerError } from "../brokers/errors.ts";
import type { Entry, Position } from "../brokers/message.ts";
import { FanOut } from "./fan_out.ts";

/** The most that one mend reads, and the most that is held back while it does. */
const RECOVERY_BYTES = 32 * 1024 * 1024;

/**
 * A room as one node hears it. The broker's reports may have holes; subscribers get each message
 * once and in order, or a gap.
 */
export class Feed implements RoomListener {
  /** Resolves when `position` is known. */
  readonly ready: Promise<void>;
  readonly subscribers: FanOut = new FanOut();
  readonly #broker: Logs;
  readonly #room: string;
  readonly #listening: Listening;
  #position: Position | undefined;
  /** Messages that cannot be delivered yet: behind a hole, or published during a delivery. */
  #held: Entry[] = [];
  #heldBytes = 0;
  #delivering = false;
  #checking: Promise<void> | undefined;
  #nextCheck: Promise<void> | undefined;
  #stopped = false;

  constructor(broker: Logs, room: string) {
    this.#broker = broker;
    this.#room = room;
    this.#listening = broker.listen(room, this);
    this.ready = this.#listening.ready.then(() => this.check());
  }

  /** Where the subscribers are. */
  get position(): Position {
    return this.#position!;
  }

  stop(): void {
    this.#stopped = true;
    this.#listening.stop();
  }

  message(entry: Entry): void {
    // What is dropped here leaves a hole, which is mended or reported like any other.
    if (this.#heldBytes > RECOVERY_BYTES && !this.#delivering) this.#take();
    this.#hold(entry);
    if (this.#delivering || !this.#position) return;
    this.#drain();
    if (this.#held.length > 0 && !this.#checking) this.resync();
  }

  resync(): void {
    if (!this.#position && !this.#checking) return;
    this.check().catch((error) => {
      // The broker has logged it, and will ask again.
      if (!(error instanceof BrokerError)) throw error;
    });
  }

  /** Brings the subscribers up to the room's head as of this call, or later. */
  check(): Promise<void> {
    if (this.#checking) {
      const again = () => {
        this.#nextCheck = undefined;
        return this.#checking ?? this.check();
      };
      return this.#nextCheck ??= this.#checking.then(again, again);
    }
    if (this.#stopped) return Promise.resolve();
    const after = this.#position;
    const suspects = new Set(this.#held);
    // Even where nothing was missed, a busy room has moved on by the time that the broker answers.
    // Ask for those messages only when the first, cheap answer shows that they did not arrive.
    const read = (maxBytes: number) => this.#broker.read(this.#room, { after, maxBytes });
    return this.#checking = (async () => {
      try {
        let page = await read(suspects.size > 0 ? RECOVERY_BYTES : 0);
        if (after && suspects.size === 0 && page.known && !this.#reached(page.head)) {
          page = await read(RECOVERY_BYTES);
        }
        // The verdict is on `after`. It says nothing of an older epoch's messages heard since.
        const strayed = this.#position !== after && this.position.epoch !== page.head.epoch;
        this.#merge(strayed ? { ...page, known: false } : page, suspects);
      } finally {
        this.#checking = undefined;
      }
      if (this.#held.length > 0) this.resync();
    })();
  }

  #reached({ epoch, offset }: Position): boolean {
    return epoch === this.position.epoch && offset <= this.position.offset;
  }

  /** `suspects` were held before the page was asked for, so they cannot be newer than it. */
  #merge({ head, known, entries }: Page, suspects: Set<Entry>): void {
    const live = this.#take();
    const later = live.filter((entry) =>
      !suspects.has(entry) &&
      (entry.position.epoch !== head.epoch || entry.position.offset > head.offset)
    );
    const from = this.#position;
    const missed = from && known ? span(from.offset, head, live, entries) : null;
    this.#delivering = true;
    if (!missed) {
      this.#position = head;
      this.subscribers.gap(head);
    } else {
      for (const entry of missed) this.#deliver(entry);
      if (from!.offset <= head.offset) this.#position = head;
    }
    this.#delivering = false;
    for (const entry of [...later, ...this.#take()]) this.#hold(entry);
    this.#drain();
  }

  /** Delivers what is held, as far as it is consecutive. */
  #drain(): void {
    this.#delivering = true;
    let count = 0;
    for (const entry of this.#held) {
      const { epoch, offset } = entry.position;
      if (epoch !== this.position.epoch || offset > this.position.offset + 1) break;
      if (offset > this.position.offset) this.#deliver(entry);
      this.#heldBytes -= entry.cost;
      count++;
    }
    if (count > 0) this.#held.splice(0, count);
    this.#delivering = false;
  }

  #deliver(entry: Entry): void {
    this.#position = entry.position;
    this.subscribers.message(entry);
  }

  #hold(entry: Entry): void {
    this.#held.push(entry);
    this.#heldBytes += entry.cost;
  }

  #take(): Entry[] {
    this.#heldBytes = 0;
    return this.#held.splice(0);
  }
}

/** Every message after `offset` up to `head`, or `null` if one is in neither list. */
function span(offset: number, head: Position, live: Entry[], stored: readonly Entry[]) {
  const found = new Map<number, Entry>();
  // A live message of another epoch may belong to a past that the broker has since lost.
  for (const entry of live) {
    if (entry.position.epoch === head.epoch) found.set(entry.position.offset, entry);
  }
  for (const entry of stored) found.set(entry.position.offset, entry);
  const entries: Entry[] = [];
  while (++offset <= head.offset) {
    const entry = found.get(offset);
    if (!entry) return null;
    entries.push(entry);
  }
  return entries;
}
