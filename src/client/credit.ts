import { CREDIT, encodeRequest, MAX_CREDIT } from "../contract/wire.ts";

/** The id of the request for more. */
export const CREDIT_ID = -3;

const ASK_EVERY = 16;
/** An answer that takes longer than this shows that the link is behind. */
const MAX_LAG = 1000;

/**
 * How many more notifications, or queued requests, may go out on a connection. The server gives it,
 * so it holds however a stalled link bunches them up, and shows that the server has caught up.
 */
export class Credit {
  readonly #send: (frame: string) => void;
  #left: number;
  /** Since more was last asked for. */
  #used = 0;
  #askedAt = Infinity;

  constructor(send: (frame: string) => void, first = MAX_CREDIT) {
    this.#send = send;
    this.#left = first;
  }

  take(): boolean {
    if (this.#left < 1 || performance.now() - this.#askedAt > MAX_LAG) return false;
    this.#left--;
    this.#used++;
    return true;
  }

  /** Asks for more, if it is time. For when all that was taken has been sent. */
  renew(): void {
    if (this.#askedAt < Infinity || this.#used < Math.min(ASK_EVERY, this.#left)) return;
    this.#used = 0;
    this.#askedAt = performance.now();
    this.#send(encodeRequest(CREDIT, undefined, CREDIT_ID));
  }

  /** An older server answers with an error, and so with no figure. */
  granted(credit = MAX_CREDIT): void {
    this.#left = credit - this.#used;
    this.#askedAt = Infinity;
  }
}
