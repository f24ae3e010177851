import { Queue } from "../../util/queue.ts";
import { ignore } from "../../util/promises.ts";
import { type Connection, dial } from "./dial.ts";

/** Silence is counted in beats, so that a stall of this process is not blamed on Redis. */
const BEATS = 4;
/** The slowest link on which a large request is given time to arrive, in bytes a millisecond. */
const MIN_RATE = 64;

/**
 * Times one connection out when Redis owes it an answer and shows no progress. Any byte that
 * arrives is progress. A request's way out cannot be seen, since the kernel takes megabytes at
 * once. So a large one has the time that a slow link needs, while Redis answers other connections.
 */
export class SilenceTimer {
  readonly #timeout: number;
  readonly #timer: ReturnType<typeof setInterval>;
  readonly #stopped = new AbortController();
  /** The sizes of the requests that have no answer yet. */
  readonly #owed = new Queue<number>();
  #oldest: number | undefined;
  #connection: Connection | undefined;
  #bytesRead = 0;
  #beatsSinceProgress = 0;
  #beatsSinceAlive = 0;
  #probing = false;

  /** It starts at once: a connection that is being made is owed an answer too. */
  constructor(timeout: number, onTimeout: () => void) {
    this.#timeout = timeout;
    this.#timer = setInterval(() => this.#beat() > BEATS && onTimeout(), timeout / BEATS);
  }

  connected(connection: Connection): void {
    this.#connection = connection;
    this.#progress();
  }

  sent(size: number): void {
    if (this.#oldest === undefined) this.#oldest = size;
    else this.#owed.push(size);
  }

  answered(): void {
    this.#oldest = this.#owed.shift();
    this.#progress();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#stopped.abort();
  }

  #progress(): void {
    this.#beatsSinceProgress = this.#beatsSinceAlive = 0;
  }

  #beat(): number {
    if (!this.#connection) return ++this.#beatsSinceAlive;
    const before = this.#bytesRead;
    this.#bytesRead = this.#connection.bytesRead();
    if (this.#oldest === undefined || this.#bytesRead > before) {
      this.#progress();
    } else if (this.#beatsSinceProgress++ > 0) {
      const waited = this.#beatsSinceProgress * this.#timeout / BEATS;
      if (waited < this.#oldest / MIN_RATE) this.#probe(this.#connection);
    }
    return this.#oldest === undefined ? 0 : ++this.#beatsSinceAlive;
  }

  #probe({ endpoint }: Connection): void {
    if (this.#probing) return;
    this.#probing = true;
    dial([endpoint], ignore, { signal: this.#stopped.signal, timeout: this.#timeout })
      .then((probe) => {
        probe.close();
        this.#beatsSinceAlive = 0;
      }, ignore).finally(() => this.#probing = false);
  }
}
