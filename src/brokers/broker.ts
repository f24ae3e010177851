/** What a hub asks of a broker. Merging, mending and fan-out are the hub's, so they exist once. */

import type { Data } from "../gateway/frame.ts";
import type { JobStore } from "./job_store.ts";
import type { Listening } from "./listening.ts";
import type { MapStore } from "./map_store.ts";
import type { Draft, Entry, Position } from "./message.ts";

export type { Listening };

/**
 * Where a hub numbers, stores and exchanges messages. Get one from `redisBroker`; a hub without
 * one uses the memory of its process. The methods are not part of the public API.
 */
export interface Broker {
  /**
   * Starts one hub's use of it.
   * @internal
   */
  open(retention: Retention): BrokerHandle;
}

/**
 * The bounds of one room's history. A size of 0 is none.
 * @internal
 */
export interface HistoryLimits {
  readonly size: number;
  readonly ttl: number;
  readonly bytes: number;
}

/**
 * What a broker keeps of each room.
 * @internal
 */
export interface Retention {
  readonly history: HistoryLimits;
  readonly keys: { readonly size: number; readonly ttl: number };
}

/**
 * Sequences of messages, by name. A call that gives a room's own `history` sets it: the room keeps
 * those bounds while it lasts, also for calls that give none.
 * @internal
 */
export interface Logs {
  /** Numbers, stores and sends. Calls take effect in the order in which they are made. */
  publish(
    room: string,
    draft: Draft,
    key: string | undefined,
    history?: HistoryLimits,
  ): Promise<Position>;
  /** Reports the room's messages, in order but perhaps with holes, and keeps its epoch alive. */
  listen(room: string, listener: RoomListener): Listening;
  /** By the time it resolves, each message up to the head has reached the listener or never will. */
  read(room: string, query: Query): Promise<Page>;
}

/**
 * One hub's use of a broker. At a time it has at most one listener for a room, its presence or an id.
 * Methods reject with `BrokerError`; the functions that undo them never fail.
 * @internal
 */
export interface BrokerHandle extends Logs {
  /** The logs in which nodes talk to each other, apart from the rooms. None if it is alone. */
  readonly hubLogs?: Logs;
  /** Resolves to the way out, or `undefined` if the seat is exclusive and another has its id. */
  enter(room: string, seat: Seat): Promise<(() => Promise<void>) | undefined>;
  /** The JSON `info` of each id that is present. */
  members(room: string): Promise<Map<string, string>>;
  /** Reports each id's first arrival, new `info` and last departure. */
  watch(room: string, listener: PresenceListener): Listening;
  /** Whether anyone was receiving for the id. */
  send(id: string, data: Data): Promise<boolean>;
  receive(id: string, deliver: (data: Data) => void): Listening;
  /** Each is called once. `maxBytes` bounds what the store holds in this process. */
  openJobs(maxBytes: number): JobStore;
  openMaps(maxBytes: number): MapStore;
  close(): Promise<void>;
}

/** @internal */
export interface RoomListener {
  /** How far it has got. It is told to resync whenever that is found to be off the head. */
  readonly position?: Position;
  message(entry: Entry): void;
  /** Messages may have been missed. It is repeated soon after a read of the room has failed. */
  resync(): void;
}

/** @internal */
export interface PresenceListener {
  /** `info` is `undefined` for a departure. */
  changed(id: string, info: string | undefined): void;
  /** Changes may have been missed. */
  resync(): void;
  /** How many ids are present, told from time to time as a check. */
  counted(count: number): void;
}

/**
 * Asks for everything after a position, or else for the last few messages.
 * @internal
 */
export interface Query {
  readonly after?: Position;
  readonly last?: number;
  /** Older messages, or with `after` perhaps all, are left out to keep the cost within this. */
  readonly maxBytes: number;
  /** A part of what follows `after` is of no use, so it need not be fetched. */
  readonly whole?: boolean;
  readonly history?: HistoryLimits;
}

/** @internal */
export interface Page {
  readonly head: Position;
  /** Whether `after`, if given, is a point in the past that led to `head`. */
  readonly known: boolean;
  /** Consecutive, and ending at `head`. Those that history has lost are missing from the front. */
  readonly entries: readonly Entry[];
}

/**
 * One connection's presence in one room.
 * @internal
 */
export interface Seat {
  readonly id: string;
  /** JSON, or empty for none. */
  readonly info: string;
  readonly exclusive: boolean;
  /** Hex digits that name a client across its connections, or empty. */
  readonly claimant: string;
  /** The seat lapsed in an outage, and its exclusive id was taken meanwhile. */
  displaced(): void;
  /** An exclusive seat of the same claimant has taken its place. */
  superseded(): void;
}
