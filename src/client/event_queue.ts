import { keep } from "../util/listeners.ts";
import { type Delivery, Loop } from "./loop.ts";

interface Arrival extends Delivery {
  readonly name: string;
  /** Its place in the order of arrival. */
  readonly serial: number;
  readonly taken: (well: boolean) => void;
  heard?: boolean;
}

/** A listener or a loop. Without a name it takes every event. */
interface Taker {
  readonly name: string | undefined;
  /** The serial of the latest event that it was given. */
  last?: number;
  take(event: Arrival): void;
  end?(): void;
}

/** Hands events to listeners and loops in the order of arrival, and keeps those that have none. */
export class EventQueue {
  readonly #maxBuffered: number;
  readonly #report: (error: unknown) => void;
  readonly #gap: (name: string) => void;
  readonly #takers = new Set<Taker>();
  #unheard: Arrival[] = [];
  /** How many of those have each name. */
  readonly #counts = new Map<string, number>();
  /** Names of which events were dropped. The gap waits for someone who cares about them. */
  readonly #dropped = new Set<string>();
  #serial = 0;
  /** Set while takers that were just added are owed what is unheard. */
  #due = false;
  #ended = false;

  constructor(maxBuffered: number, report: (error: unknown) => void, gap: (name: string) => void) {
    this.#maxBuffered = maxBuffered;
    this.#report = report;
    this.#gap = gap;
  }

  push(name: string, data: unknown, acknowledge: Delivery["taken"]): void {
    const event: Arrival = {
      name,
      data,
      serial: ++this.#serial,
      taken(well) {
        event.heard = true;
        acknowledge?.(well);
      },
    };
    this.#drain();
    if (this.#ended) this.#keep(event);
    else this.#offer(event);
  }

  /** The client has closed, which ends each loop after its events, or has been opened again. */
  setEnded(ended: boolean): void {
    this.#ended = ended;
    if (!ended) this.#schedule();
    else if (!this.#due) this.#endLoops();
  }

  listen(name: string, listener: (data: never) => unknown, signal?: AbortSignal): () => void {
    const take = async ({ data, taken }: Arrival) => {
      try {
        const result = listener(data as never);
        if (result) await result;
        taken(true);
      } catch (error) {
        taken(false);
        this.#report(error);
      }
    };
    return this.#add({ name, take }, signal);
  }

  /** Starts to collect events at once, not at the first `next()`. */
  iterate(name: string | undefined, signal?: AbortSignal): AsyncIterableIterator<unknown> {
    const loop = new Loop<Delivery & { event: Arrival }>((unread) => {
      stop();
      // What the loop did not get to is kept for the next one.
      for (const { event } of unread) {
        const given = this.#takersOf(event.name).some(({ last = 0 }) => last >= event.serial);
        if (!event.heard && !given) this.#keep(event);
      }
      if (!unread.length) return;
      this.#unheard.sort((a, b) => a.serial - b.serial);
      this.#schedule();
    });
    const take = (event: Arrival) => {
      if (loop.buffer.length >= this.#maxBuffered) {
        new Set(loop.buffer.splice(0).map(({ event }) => event.name)).forEach(this.#gap);
      }
      const data = name === undefined ? { name: event.name, data: event.data } : event.data;
      loop.push({ data, taken: event.taken, event });
    };
    const stop = this.#add({ name, take, end: () => (stop(), loop.end()) });
    this.#reportDropped();
    return loop.until(signal);
  }

  #add(taker: Taker, signal?: AbortSignal): () => void {
    this.#schedule();
    return keep(this.#takers, taker, signal);
  }

  /** The unheard come later, so that all who are added together share one order. */
  #schedule(): void {
    this.#due = true;
    Promise.resolve().then(() => this.#drain());
  }

  #drain(): void {
    while (this.#due) {
      this.#due = false;
      this.#reportDropped();
      this.#counts.clear();
      for (const event of this.#unheard.splice(0)) this.#offer(event);
      if (this.#ended && !this.#due) this.#endLoops();
    }
  }

  #offer(event: Arrival): void {
    // If a listener has just added another, this may not overtake what that one is owed.
    const takers = this.#due ? [] : this.#takersOf(event.name);
    if (!takers.length) this.#keep(event);
    for (const taker of takers) {
      taker.last = event.serial;
      taker.take(event);
    }
  }

  #keep(event: Arrival): void {
    const { name } = event;
    let count = this.#counts.get(name) ?? 0;
    if (count >= this.#maxBuffered) {
      this.#unheard = this.#unheard.filter((other) => other.name !== name);
      this.#dropped.add(name);
      count = 0;
    }
    this.#counts.set(name, count + 1);
    this.#unheard.push(event);
  }

  #takersOf(name: string): Taker[] {
    const takers = [];
    for (const taker of this.#takers) if ((taker.name ?? name) === name) takers.push(taker);
    return takers;
  }

  #reportDropped(): void {
    for (const name of this.#dropped) {
      if (this.#takersOf(name).length && this.#dropped.delete(name)) this.#gap(name);
    }
  }

  #endLoops(): void {
    for (const { end } of this.#takers) end?.();
  }
}
