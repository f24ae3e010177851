import type { Limits } from "./limits.ts";
import { startInterval, stopInterval, type Ticker } from "./shared_interval.ts";
import type { Transport } from "./transport.ts";

/** What a pinger needs from its session. */
export interface PingerOwner {
  readonly limits: Limits;
  /** True while the server's own backlog explains a client's silence. */
  isBacklogged(period: number): boolean;
  exceeded(option: "pingInterval"): void;
}

/** A client cannot answer in the middle of a frame, so this many bytes a second count as life. */
const LEAST_RATE = 1024;

/** Enforces `pingInterval`: pings a client, and gives up on one that shows no sign of life. */
export class Pinger implements Ticker {
  index = 0;
  group: Ticker["group"] = undefined;
  readonly #owner: PingerOwner;
  readonly #transport: Transport;
  #answered = true;
  /** The transport's count at the last ping. */
  #bytesRead = 0;

  /** Returns nothing if pings are off, or the engine sends its own. */
  static start(owner: PingerOwner, transport: Transport): Pinger | undefined {
    if (transport.ping && owner.limits.pingInterval !== Infinity) {
      return new Pinger(owner, transport);
    }
  }

  private constructor(owner: PingerOwner, transport: Transport) {
    this.#owner = owner;
    this.#transport = transport;
    startInterval(this, owner.limits.pingInterval);
  }

  /** The client has shown a sign of life. */
  heard(): void {
    this.#answered = true;
  }

  stop(): void {
    stopInterval(this, this.#owner.limits.pingInterval);
  }

  tick(): void {
    const { pingInterval } = this.#owner.limits;
    const { bytesRead = 0 } = this.#transport;
    const isSending = bytesRead - this.#bytesRead >= LEAST_RATE * pingInterval / 1000;
    if (!this.#answered && !isSending && !this.#owner.isBacklogged(pingInterval)) {
      return this.#owner.exceeded("pingInterval");
    }
    this.#answered = false;
    this.#bytesRead = bytesRead;
    this.#transport.ping!();
  }
}
