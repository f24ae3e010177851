import { type Indexed, IndexedSet } from "../util/indexed_set.ts";
import { detached } from "./context.ts";

/** Whoever wants to be called regularly, at one period at a time. */
export interface Ticker extends Indexed {
  /** Where it is kept while it is being called, with `index`. */
  group: IndexedSet<Ticker> | undefined;
  tick(): void;
}

/** Tickers are spread over this many turns a period, so that they do not all run at once. */
const TURNS = 8;

const intervals = new Map<number, SharedInterval>();

/** One timer for all that share a period. A timer of its own costs a connection some 650 bytes. */
class SharedInterval {
  readonly #period: number;
  /** Each is made when it is needed, as short connections have all this made again and again. */
  readonly #groups: (IndexedSet<Ticker> | undefined)[] = [];
  readonly #timer: ReturnType<typeof setInterval>;
  #turn = 0;
  #size = 0;

  constructor(period: number) {
    this.#period = period;
    this.#timer = detached(() => setInterval(() => this.#advance(), Math.ceil(period / TURNS)));
  }

  add(ticker: Ticker): void {
    (ticker.group = this.#groups[this.#turn] ??= new IndexedSet()).add(ticker);
    this.#size++;
  }

  delete(ticker: Ticker): void {
    ticker.group!.delete(ticker);
    ticker.group = undefined;
    if (--this.#size > 0) return;
    clearInterval(this.#timer);
    intervals.delete(this.#period);
  }

  #advance(): void {
    this.#turn = (this.#turn + 1) % TURNS;
    const group = this.#groups[this.#turn];
    for (const ticker of group?.map((ticker) => ticker) ?? []) {
      if (ticker.group === group) ticker.tick();
    }
  }
}

/** Has `ticker` called every `period`; the first call may come up to an eighth early. */
export function startInterval(ticker: Ticker, period: number): void {
  if (period === Infinity) return;
  if (!intervals.has(period)) intervals.set(period, new SharedInterval(period));
  intervals.get(period)!.add(ticker);
}

export function stopInterval(ticker: Ticker, period: number): void {
  if (ticker.group) intervals.get(period)!.delete(ticker);
}
