import type { BrokerHandle, Listening, PresenceListener } from "../brokers/broker.ts";
import { BrokerError } from "../brokers/errors.ts";

/** Hears of an arrival or a departure, with the JSON `info` of the id. */
export type Watcher = (id: string, info: string, present: boolean) => void;

/** Who is in a room, as one node knows it. Kept only while someone on the node is watching. */
export class Presence implements PresenceListener {
  readonly ready: Promise<void>;
  readonly present: Map<string, string> = new Map();
  readonly watchers: Set<Watcher> = new Set();
  /** Hear of every difference, a new `info` too, once `present` has it. */
  readonly observers: Set<(id: string, info: string | undefined) => void> = new Set();
  readonly #broker: BrokerHandle;
  readonly #room: string;
  readonly #listening: Listening;
  /** For each list being fetched, the ids that have changed since: their events are the truth. */
  readonly #fetches = new Set<Set<string>>();
  #stale = false;

  constructor(broker: BrokerHandle, room: string) {
    this.#broker = broker;
    this.#room = room;
    this.#listening = broker.watch(room, this);
    this.ready = this.#listening.ready.then(() => this.#fetch());
  }

  stop(): void {
    this.#listening.stop();
  }

  changed(id: string, info: string | undefined): void {
    for (const changed of this.#fetches) changed.add(id);
    this.#apply(id, info);
  }

  counted(count: number): void {
    if (this.#stale || count !== this.present.size) this.resync();
  }

  resync(): void {
    this.#stale = true;
    this.#fetch().catch((error) => {
      if (!(error instanceof BrokerError)) throw error;
    });
  }

  async #fetch(): Promise<void> {
    const changed = new Set<string>();
    this.#fetches.add(changed);
    try {
      const members = await this.#broker.members(this.#room);
      this.#stale = false;
      for (const id of new Set([...this.present.keys(), ...members.keys()])) {
        if (!changed.has(id)) this.#apply(id, members.get(id));
      }
    } finally {
      this.#fetches.delete(changed);
    }
  }

  #apply(id: string, info: string | undefined): void {
    const before = this.present.get(id);
    if (info === before) return;
    if (info === undefined) this.present.delete(id);
    else this.present.set(id, info);
    for (const observer of this.observers) observer(id, info);
    if ((before === undefined) === (info === undefined)) return;
    for (const watcher of this.watchers) watcher(id, info ?? before!, info !== undefined);
  }
}
