import { detached } from "./context.ts";

/** Whoever wants to be called regularly. */
export interface Ticker {
  tick(): void;
}

/** Tickers are spread over this many turns a period, so that they do not all run at once. */
const TURNS = 8;

const intervals = new Map<number, SharedInterval>();

/** One timer for all that share a period. A timer of its own costs a connection some 650 bytes. */
class SharedInterval {
  readonly #period: number;
  /** Each is made when it is needed, as short connections have all this made again and again. */
  readonly #groups: (Set<Ticker> | undefined)[] = [];
  readonly #timer: ReturnType<typeof setInterval>;
  #turn = 0;
  #size = 0;

  constructor(period: number) {
    this.#period = period;
    this.#timer = detached(() => setInterval(() => this.#advance(), Math.ceil(period / TURNS)));
  }

  add(ticker: Ticker): void {
    (this.#groups[this.#turn] ??= new Set()).add(ticker);
    this.#size++;
  }

  delete(ticker: Ticker): void {
    if (!this.#groups.some((group) => group?.delete(ticker)) || --this.#size > 0) return;
    clearInterval(this.#timer);
    intervals.delete(this.#period);
  }

  #advance(): void {
    this.#turn = (this.#turn + 1) % TURNS;
    const group = this.#groups[this.#turn];
    if (!group) return;
    for (const ticker of [...group]) if (group.has(ticker)) ticker.tick();
  }
}

/** Has `ticker` called every `period`; the first call may come up to an eighth early. */
export function startInterval(ticker: Ticker, period: number): void {
  if (period === Infinity) return;
  if (!intervals.has(period)) intervals.set(period, new SharedInterval(period));
  intervals.get(period)!.add(ticker);
}

export function stopInterval(ticker: Ticker, period: number): void {
  intervals.get(period)?.delete(ticker);
}
