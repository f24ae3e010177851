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
import type { Draft, Position } from "../message.ts";
import { BackgroundTimer } from "./background_timer.ts";
import { MemoryJobStore } from "./job_store.ts";
import { MemoryMapStore } from "./map_store.ts";
import { RoomLog } from "./room_log.ts";

/** A sweep visits every room, so it comes at most this often. Reads never see what has expired. */
const SWEEP_INTERVAL = 1000;

interface RoomState {
  readonly log: RoomLog;
  listener: RoomListener | undefined;
  /** The epoch outlives the last listener by the history's `ttl`, so that they can resume. */
  keepUntil: number;
}

/** The connections that one id has in one room. */
interface Holders {
  readonly seats: Set<Seat>;
  info: string;
}

/** The default broker: one hub, in the memory of its process. */
export class MemoryBroker implements BrokerHandle {
  readonly #retention: Retention;
  readonly #rooms = new Map<string, RoomState>();
  readonly #present = new Map<string, Map<string, Holders>>();
  readonly #watchers = new Map<string, PresenceListener>();
  readonly #receivers = new Map<string, (data: Data) => void>();
  readonly #timer = new BackgroundTimer(() => this.#sweep());

  constructor(retention: Retention) {
    this.#retention = retention;
  }

  /** How many things it holds, for tests of what is freed. */
  get held(): number {
    return this.#rooms.size + this.#present.size + this.#watchers.size + this.#receivers.size;
  }

  publish(name: string, draft: Draft, key: string | undefined): Promise<Position> {
    const now = performance.now();
    const room = this.#room(name, now);
    const seen = key === undefined ? undefined : room.log.find(key);
    if (seen) return Promise.resolve(seen);
    const entry = room.log.append(draft, key, now);
    this.#review(name, room, now);
    room.listener?.message(entry);
    return Promise.resolve(entry.position);
  }

  listen(name: string, listener: RoomListener): Listening {
    const room = this.#room(name, performance.now());
    room.listener = listener;
    return {
      ready: Promise.resolve(),
      stop: () => {
        const now = performance.now();
        room.listener = undefined;
        room.keepUntil = now + this.#retention.history.ttl;
        this.#review(name, room, now);
      },
    };
  }

  read(name: string, query: Query): Promise<Page> {
    const now = performance.now();
    const room = this.#room(name, now);
    this.#review(name, room, now);
    return Promise.resolve(room.log.read(query));
  }

  enter(name: string, seat: Seat): Promise<(() => Promise<void>) | undefined> {
    const { id, info, exclusive, claimant } = seat;
    const present = this.#present.get(name) ?? new Map<string, Holders>();
    const member = present.get(id) ?? { seats: new Set(), info };
    const isRival = (other: Seat) => claimant === "" || other.claimant !== claimant;
    if (exclusive && member.seats.values().some(isRival)) return Promise.resolve(undefined);
    const superseded = exclusive ? [...member.seats] : [];
    const isNews = member.seats.size === 0 || member.info !== info;
    member.info = info;
    member.seats.add(seat);
    for (const old of superseded) member.seats.delete(old);
    this.#present.set(name, present.set(id, member));
    if (isNews) this.#watchers.get(name)?.changed(id, info);
    for (const old of superseded) old.superseded();
    return Promise.resolve(() => {
      if (member.seats.delete(seat) && member.seats.size === 0) {
        present.delete(id);
        if (present.size === 0) this.#present.delete(name);
        this.#watchers.get(name)?.changed(id, undefined);
      }
      return Promise.resolve();
    });
  }

  members(name: string): Promise<Map<string, string>> {
    const present = this.#present.get(name) ?? [];
    return Promise.resolve(new Map(Array.from(present, ([id, { info }]) => [id, info])));
  }

  watch(name: string, listener: PresenceListener): Listening {
    this.#watchers.set(name, listener);
    return { ready: Promise.resolve(), stop: () => void this.#watchers.delete(name) };
  }

  send(id: string, data: Data): Promise<boolean> {
    const deliver = this.#receivers.get(id);
    deliver?.(data);
    return Promise.resolve(deliver !== undefined);
  }

  receive(id: string, deliver: (data: Data) => void): Listening {
    this.#receivers.set(id, deliver);
    return { ready: Promise.resolve(), stop: () => void this.#receivers.delete(id) };
  }

  openJobs(maxBytes: number): MemoryJobStore {
    return new MemoryJobStore(maxBytes);
  }

  openMaps(maxBytes: number): MemoryMapStore {
    return new MemoryMapStore(maxBytes);
  }

  close(): Promise<void> {
    this.#rooms.clear();
    this.#timer.clear();
    return Promise.resolve();
  }

  /** The room as of now. One that is due to be freed is made anew, swept or not. */
  #room(name: string, now: number): RoomState {
    let room = this.#rooms.get(name);
    room?.log.trim(now);
    if (!room || isSpent(room, now)) {
      room = { log: new RoomLog(this.#retention), listener: undefined, keepUntil: 0 };
      this.#rooms.set(name, room);
    }
    return room;
  }

  /** Frees the room, or makes sure that a sweep will come back to it. */
  #review(name: string, room: RoomState, now: number): void {
    if (isSpent(room, now)) return void this.#rooms.delete(name);
    const lingers = !room.listener && room.keepUntil > now;
    const due = Math.min(room.log.nextExpiry, lingers ? room.keepUntil : Infinity);
    this.#timer.setFor(Math.ceil(due / SWEEP_INTERVAL) * SWEEP_INTERVAL);
  }

  #sweep(): void {
    const now = performance.now();
    for (const [name, room] of this.#rooms) {
      room.log.trim(now);
      this.#review(name, room, now);
    }
  }
}

function isSpent(room: RoomState, now: number): boolean {
  return !room.listener && room.keepUntil <= now && room.log.nextExpiry === Infinity;
}
