import type { BrokerHandle, Listening } from "../brokers/broker.ts";
import { Frame } from "../gateway/frame.ts";

/** A connection in one room, as `sendTo` reaches it. */
export interface Recipient {
  readonly ws: object;
  /** Whether its join has succeeded. */
  readonly started: boolean;
  direct(frame: Frame): void;
}

/** The connections that one id has on this node, for `sendTo`. */
export class DirectMessages {
  readonly ready: Promise<void>;
  readonly members: Set<Recipient> = new Set();
  readonly #listening: Listening;

  constructor(broker: BrokerHandle, id: string) {
    this.#listening = broker.receive(id, (data) => this.#deliver(new Frame(data)));
    this.ready = this.#listening.ready;
  }

  stop(): Promise<void> | void {
    return this.#listening.stop();
  }

  /** Once to each connection, however many rooms it is in. */
  #deliver(frame: Frame): void {
    const chosen = new Map<object, Recipient>();
    for (const member of this.members) {
      if (!chosen.get(member.ws)?.started) chosen.set(member.ws, member);
    }
    for (const member of chosen.values()) member.direct(frame);
  }
}
