import type { Data } from "../../gateway/frame.ts";
import type {
  BrokerHandle,
  HistoryLimits,
  Listening,
  Page,
  PresenceListener,
  Query,
  Retention,
  RoomListener,
  Seat,
} from "../broker.ts";
import { detach } from "../detach.ts";
import type { Draft, Position } from "../message.ts";
import { BackgroundTimer } from "./background_timer.ts";
import { MemoryJobStore } from "./job_store.ts";
import { MemoryMapStore } from "./map_store.ts";
import { RoomLog } from "./room_log.ts";

/** A sweep visits every room, so it comes at most this often. Reads never see what has expired. */
const SWEEP_INTERVAL = 1000;
/** What a room that nobody listens to is taken to cost when empty, beside its name. */
const ROOM_OVERHEAD = 1024;
/** An eviction sorts the rooms, so it frees enough for the next to be far off. */
const EVICT_TO = 0.9;

interface RoomState {
  readonly log: RoomLog;
  listener: RoomListener | undefined;
  /** The epoch outlives the last listener by the history's `ttl`, so that they can resume. */
  keepUntil: number;
  usedAt: number;
  /** Its share of the total. */
  bytes: number;
}

/** The connections that one id has in one room. */
interface Holders {
  readonly seats: Set<Seat>;
  info: string;
}

/** The default broker: one hub, in the memory of its process. */
export class MemoryBroker implements BrokerHandle {
  readonly #retention: Retention;
  readonly #maxBytes: number;
  #bytes = 0;
  readonly #rooms = new Map<string, RoomState>();
  readonly #present = new Map<string, Map<string, Holders>>();
  readonly #watchers = new Map<string, PresenceListener>();
  readonly #receivers = new Map<string, (data: Data) => void>();
  readonly #timer = new BackgroundTimer(() => this.#sweep());

  /** `maxBytes` bounds what all rooms keep together. */
  constructor(retention: Retention, maxBytes = Infinity) {
    this.#retention = retention;
    this.#maxBytes = maxBytes;
  }

  /** How many things it holds, for tests of what is freed. */
  get held(): number {
    return this.#rooms.size + this.#present.size + this.#watchers.size + this.#receivers.size;
  }

  publish(
    name: string,
    draft: Draft,
    key: string | undefined,
    history?: HistoryLimits,
  ): Promise<Position> {
    const now = performance.now();
    const room = this.#room(name, now, history);
    const seen = key === undefined ? undefined : room.log.find(key);
    if (seen) return Promise.resolve(seen);
    const entry = room.log.append(draft, key, now);
    this.#review(name, room, now);
    this.#makeRoom(now);
    room.listener?.message(entry);
    return Promise.resolve(entry.position);
  }

  listen(name: string, listener: RoomListener): Listening {
    const now = performance.now();
    const room = this.#room(name, now);
    room.listener = listener;
    this.#review(name, room, now);
    return {
      ready: Promise.resolve(),
      stop: () => {
        const now = performance.now();
        room.listener = undefined;
        room.keepUntil = now + room.log.limits.ttl;
        room.usedAt = now;
        this.#review(name, room, now);
        this.#makeRoom(now);
      },
    };
  }

  read(name: string, query: Query): Promise<Page> {
    const now = performance.now();
    const room = this.#room(name, now, query.history);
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
    this.#bytes = 0;
    this.#timer.clear();
    return Promise.resolve();
  }

  /** The room as of now. One that is due to be freed is made anew, swept or not. */
  #room(name: string, now: number, history?: HistoryLimits): RoomState {
    let room = this.#rooms.get(name);
    room?.log.trim(now);
    if (!room || isSpent(room, now)) {
      this.#bytes -= room?.bytes ?? 0;
      const log = new RoomLog(this.#retention);
      room = { log, listener: undefined, keepUntil: 0, usedAt: now, bytes: 0 };
      this.#rooms.set(detach(name), room);
    }
    room.usedAt = now;
    if (history) {
      room.log.limits = history;
      room.log.trim(now);
    }
    return room;
  }

  /** Frees the room, or counts it and makes sure that a sweep will come back to it. */
  #review(name: string, room: RoomState, now: number): void {
    const spent = isSpent(room, now);
    this.#bytes -= room.bytes;
    room.bytes = room.log.bytes + (spent || room.listener ? 0 : name.length + ROOM_OVERHEAD);
    this.#bytes += room.bytes;
    if (spent) return void this.#rooms.delete(name);
    const lingers = !room.listener && room.keepUntil > now;
    const due = Math.min(room.log.nextExpiry, lingers ? room.keepUntil : Infinity);
    this.#timer.setFor(Math.ceil(due / SWEEP_INTERVAL) * SWEEP_INTERVAL);
  }

  /** Keeps to the total. Rooms that nobody listens to go first, each by its last use. */
  #makeRoom(now: number): void {
    if (this.#bytes <= this.#maxBytes) return;
    const isHeard = (room: RoomState) => Number(room.listener !== undefined);
    const rooms = [...this.#rooms].filter(([, room]) => room.bytes > 0)
      .sort(([, a], [, b]) => isHeard(a) - isHeard(b) || a.usedAt - b.usedAt);
    for (const [name, room] of rooms) {
      const excess = this.#bytes - this.#maxBytes * EVICT_TO;
      if (excess <= 0) return;
      room.log.trim(now, room.log.bytes - excess);
      room.keepUntil = 0;
      this.#review(name, room, now);
    }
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
