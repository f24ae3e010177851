import { BrokerError } from "../brokers/errors.ts";
import type { Listening } from "../brokers/listening.ts";
import {
  type ChangeListener,
  costOf,
  type MapChanges,
  type MapStore,
} from "../brokers/map_store.ts";
import { type Log, quote } from "../util/log.ts";
import { Queue } from "../util/queue.ts";
import type { Replica } from "./replica.ts";

/** The most that is held back while a snapshot is on its way. More costs another snapshot. */
const HELD_BYTES = 8 * 1024 * 1024;

/**
 * Keeps a replica equal to a map. Each report names the version that it follows, so whatever breaks
 * that chain, be it a lost report or a broker that has gone back, is mended with a new snapshot.
 * @internal
 */
export class MapFeed implements ChangeListener {
  readonly #store: MapStore;
  readonly #name: string;
  readonly #replica: Replica;
  readonly #log: Log;
  readonly #listening: Listening;
  #version = 0;
  /** Reports that wait for a snapshot, or for the one whose observer caused them. */
  #held = new Queue<MapChanges>();
  #heldBytes = 0;
  #busy = true;
  /** The chain is broken, and no snapshot has been asked for since. */
  #broken = false;
  #checks = 0;

  constructor(store: MapStore, name: string, replica: Replica, log: Log) {
    this.#store = store;
    this.#name = name;
    this.#replica = replica;
    this.#log = log;
    this.#listening = store.listen(name, this);
    this.#listening.ready.then(() => this.#load(), (error) => replica.end(error));
  }

  stop(): void {
    this.#listening.stop();
  }

  changed(report: MapChanges): void {
    if (this.#busy) {
      for (const [key, json = ""] of report.changes) this.#heldBytes += costOf(key, json);
      if (this.#heldBytes > HELD_BYTES) return void (this.#broken = true);
    }
    this.#held.push(report);
    if (!this.#busy) this.#drain();
  }

  /** One check at a time, and one more if it was asked for meanwhile. */
  async resync(): Promise<void> {
    if (this.#checks++ > 0) return;
    const before = this.#version;
    try {
      const version = await this.#store.version(this.#name);
      if (version < before || version > this.#version) this.#broken = true;
      if (!this.#busy) this.#drain();
    } catch (error) {
      // The broker has logged it, and will ask again.
      if (!(error instanceof BrokerError)) this.#replica.end(error);
    }
    const again = this.#checks > 1 && this.#replica.state !== "ended";
    this.#checks = 0;
    if (again) this.resync();
  }

  #drain(): void {
    this.#busy = true;
    for (let report; !this.#broken && (report = this.#held.shift());) {
      if (report.previous === this.#version) {
        this.#version = report.version;
        for (const [key, json] of report.changes) this.#replica.apply(key, json);
      } else if (report.version > this.#version) {
        if (report.previous < this.#version) this.#warnOfLoss();
        this.#broken = true;
      }
    }
    this.#heldBytes = 0;
    if (this.#broken) this.#load();
    else this.#busy = false;
  }

  async #load(): Promise<void> {
    if (this.#replica.state === "ended") return;
    this.#broken = false;
    this.#held = new Queue();
    this.#heldBytes = 0;
    try {
      const { version, entries } = await this.#store.read(this.#name);
      if (version < this.#version) this.#warnOfLoss();
      this.#version = version;
      this.#replica.replace(entries);
      this.#drain();
    } catch (error) {
      if (this.#replica.state === "loading" || !(error instanceof BrokerError)) {
        return this.#replica.end(error);
      }
      // The next report or check tries again.
      this.#broken = true;
      this.#busy = false;
    }
  }

  #warnOfLoss(): void {
    if (this.#replica.entries.size === 0) return;
    this.#log.warn(`map ${quote(this.#name)} has lost writes in the broker: watchers follow it`);
  }
}
