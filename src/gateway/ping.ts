import type { Limits } from "./limits.ts";
import { startInterval, stopInterval } from "./shared_interval.ts";
import type { Transport } from "./transport.ts";

/** What a pinger needs from its session. */
export interface PingerOwner {
  readonly limits: Limits;
  /** True while the server's own backlog explains a client's silence. */
  isBacklogged(period: number): boolean;
  exceeded(option: "pingInterval"): void;
}

/** Enforces `pingInterval`: pings a client, and gives up on one that shows no sign of life. */
export class Pinger {
  readonly #owner: PingerOwner;
  readonly #transport: Transport;
  #answered = true;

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
    if (!this.#answered && !this.#owner.isBacklogged(this.#owner.limits.pingInterval)) {
      return this.#owner.exceeded("pingInterval");
    }
    this.#answered = false;
    this.#transport.ping!();
  }
}
