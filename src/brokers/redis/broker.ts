import type { Buffer } from "node:buffer";
import type { Data } from "../../gateway/frame.ts";
import type {
  BrokerHandle,
  Listening,
  Page,
  PresenceListener,
  Query,
  Retention,
  RoomListener,
  Seat,
} from "../broker.ts";
import { MemoryJobStore } from "../memory/job_store.ts";
import { MemoryMapStore } from "../memory/map_store.ts";
import type { Draft, Entry, Position } from "../message.ts";
import { Commands } from "./commands.ts";
import {
  Layout,
  packDirect,
  packDraft,
  unpackChange,
  unpackDirect,
  unpackEntry,
} from "./layout.ts";
import { PresenceLeases } from "./presence.ts";
import { PUBLISH, READ } from "./scripts.ts";
import type { Settings } from "./settings.ts";
import { Subscriptions } from "./subscriptions.ts";

/** One hub's two connections to Redis, and the upkeep of what it has there. */
export class RedisBroker implements BrokerHandle {
  readonly #layout: Layout;
  readonly #commands: Commands;
  readonly #subscriptions: Subscriptions;
  readonly #presence: PresenceLeases;
  readonly #lease: number;
  /** The first arguments of the scripts that open a room's sequence. */
  readonly #historyArgs: string[];
  readonly #keyArgs: string[];
  readonly #listeners = new Map<string, RoomListener>();
  readonly #watchers = new Map<string, PresenceListener>();
  #ticker: ReturnType<typeof setInterval> | undefined;

  constructor(settings: Settings, { history, keys }: Retention) {
    this.#lease = settings.lease;
    // A listener's checks extend the epoch's life, so it outlives the last of them by `ttl`.
    const keep = history.ttl + 2 * settings.lease;
    this.#historyArgs = [keep, history.size, history.ttl, history.bytes].map(String);
    this.#keyArgs = [keys.size, keys.ttl].map(String);
    this.#layout = new Layout(settings.prefix, settings.database);
    this.#subscriptions = new Subscriptions(settings, () => this.#resync());
    this.#commands = new Commands(settings, this.#layout, {
      reconnected: () => {
        for (const room of this.#presence.rooms) this.#presence.restore(room);
        this.#resync();
      },
      demoted: () => this.#subscriptions.leaveReplica(),
    });
    this.#presence = new PresenceLeases(this.#commands, this.#layout, settings.lease);
  }

  async publish(room: string, draft: Draft, key: string | undefined): Promise<Position> {
    const args = [
      ...this.#historyArgs,
      this.#layout.channel(room, "messages"),
      ...packDraft(draft),
    ];
    if (key !== undefined) args.push(JSON.stringify(key), ...this.#keyArgs);
    const reply = await this.#commands.run<Buffer>("publish", PUBLISH, room, args);
    const [epoch, offset] = String(reply).split(" ");
    return { epoch, offset: Number(offset) };
  }

  listen(room: string, listener: RoomListener): Listening {
    return this.#track(this.#listeners, room, listener, "messages", (payload) => {
      const entry = unpackEntry(payload);
      if (entry) listener.message(entry);
    });
  }

  async read(room: string, { after, last = 0, maxBytes }: Query): Promise<Page> {
    const query = [after?.epoch ?? "", after?.offset ?? 0, last, Math.floor(maxBytes)].map(String);
    const [epoch, offset, known, stored] = await this.#commands.run<
      [Buffer, number, number, Buffer[]]
    >("read a room", READ, room, [...this.#historyArgs, ...query]);
    // Messages come on the other connection. Without this, a late one would be taken for lost.
    if (this.#listeners.has(room)) await this.#subscriptions.flush();
    const entries: Entry[] = [];
    for (const packed of stored) {
      const entry = unpackEntry(packed);
      if (entry?.position.offset !== offset - entries.length) break;
      entries.push(entry);
    }
    const head = { epoch: String(epoch), offset };
    return { head, known: known === 1, entries: entries.reverse() };
  }

  enter(room: string, seat: Seat): Promise<(() => Promise<void>) | undefined> {
    return this.#presence.enter(room, seat);
  }

  members(room: string): Promise<Map<string, string>> {
    return this.#presence.members(room);
  }

  watch(room: string, listener: PresenceListener): Listening {
    return this.#track(this.#watchers, room, listener, "presence", (payload) => {
      const change = unpackChange(payload);
      if (change) listener.changed(...change);
    });
  }

  async send(id: string, data: Data): Promise<boolean> {
    const command = ["PUBLISH", this.#layout.directChannel(id), packDirect(data)];
    return await this.#commands.send<number>("send", command) > 0;
  }

  receive(id: string, deliver: (data: Data) => void): Listening {
    const channel = this.#layout.directChannel(id);
    return this.#subscriptions.listen(channel, (payload) => deliver(unpackDirect(payload)));
  }

  // TODO(jobs): the stores on Redis follow in a few minutes.
  openJobs(maxBytes: number): MemoryJobStore {
    return new MemoryJobStore(maxBytes);
  }

  openMaps(maxBytes: number): MemoryMapStore {
    return new MemoryMapStore(maxBytes);
  }

  async close(): Promise<void> {
    clearInterval(this.#ticker);
    await Promise.all([this.#commands.close(), this.#subscriptions.close()]);
  }

  #track<T>(
    all: Map<string, T>,
    room: string,
    listener: T,
    kind: "messages" | "presence",
    handler: (payload: Buffer) => void,
  ): Listening {
    this.#ticker ??= setInterval(() => this.#tick(), this.#lease / 3);
    all.set(room, listener);
    const { ready, stop } = this.#subscriptions.listen(this.#layout.channel(room, kind), handler);
    return {
      ready,
      stop() {
        all.delete(room);
        return stop();
      },
    };
  }

  #resync(): void {
    for (const listener of this.#listeners.values()) listener.resync();
    for (const watcher of this.#watchers.values()) watcher.resync();
  }

  #tick(): void {
    this.#subscriptions.tick();
    for (const room of new Set([...this.#presence.rooms, ...this.#watchers.keys()])) {
      // The client has logged a failure, and the next tick is the retry.
      this.#presence.renew(room).then(
        (count) => this.#watchers.get(room)?.counted(count),
        () => {},
      );
    }
    for (const listener of this.#listeners.values()) listener.resync();
  }
}
