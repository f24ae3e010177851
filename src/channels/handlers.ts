/** The types of what an app gives to `channel`. */

import type { AnyParams } from "../connection/http_connection.ts";
import type { Contract } from "../contract/contract.ts";
import type { WithCursor } from "../contract/cursor.ts";
import type {
  CallName,
  MapName,
  MapsOf,
  Received,
  Sent,
  StreamName,
  StreamsOf,
} from "../contract/types.ts";
import type { SharedMap } from "../maps/shared_map.ts";
import type { Room } from "../rooms/room.ts";
import type { CallContext } from "./call.ts";
import type { Peer } from "./peer.ts";
import type { StreamContext } from "./stream.ts";

/** A handler for each call of a contract. */
export type CallHandlers<C extends Contract, Params = AnyParams, Deps = unknown> = {
  readonly [Name in CallName<C>]: (
    input: Received<C["calls"][Name], "input">,
    peer: Peer<C, Params>,
    deps: Deps,
    call: CallContext,
  ) => Returned<Sent<C["calls"][Name], "output">>;
};

/** @internal What a call with no output returns is dropped. */
export type Returned<Output> = [void] extends [Output] ? unknown : Output | PromiseLike<Output>;

/** A handler for each stream of a contract. */
export type StreamHandlers<C extends Contract, Params = AnyParams, Deps = unknown> = {
  readonly [Name in StreamName<C>]: (
    input: Received<StreamsOf<C>[Name], "input">,
    peer: Peer<C, Params>,
    deps: Deps,
    stream: StreamContext,
  ) =>
    | StreamSource<Sent<StreamsOf<C>[Name], "item">>
    | PromiseLike<StreamSource<Sent<StreamsOf<C>[Name], "item">>>;
};

/** @internal */
export type StreamSource<Item> = AsyncIterable<Item | WithCursor<Item>>;

/** A handler for each map of a contract. It picks the map, or a room for its members. */
export type MapHandlers<C extends Contract, Params = AnyParams, Deps = unknown> = {
  readonly [Name in MapName<C>]: (
    input: Received<MapsOf<C>[Name], "input">,
    peer: Peer<C, Params>,
    deps: Deps,
    call: CallContext,
  ) => MapSource | PromiseLike<MapSource>;
};

/** @internal Its values are checked as they are sent. */
export type MapSource = SharedMap<unknown> | Room<unknown>;

/** The server's side of a contract. `false` switches a limit off. */
export interface ChannelOptions<C extends Contract, Params = AnyParams, Deps = unknown> {
  /** A handler for each call. It may be left out only if the contract has none. */
  readonly calls?: CallHandlers<C, Params, Deps>;
  /** A handler for each stream. It returns any async iterable. */
  readonly streams?: StreamHandlers<C, Params, Deps>;
  /** A handler for each map. */
  readonly maps?: MapHandlers<C, Params, Deps>;
  /** Runs on every connection, reconnects included, before any call. The place to join rooms. */
  readonly open?: (peer: Peer<C, Params>, deps: Deps) => unknown;
  /** Runs after the connection and its last call have ended, if `open` succeeded. */
  readonly close?: (peer: Peer<C, Params>, deps: Deps) => unknown;
  /** How long `open` may go on without emitting an event; then 1013. Default 30 s. */
  readonly openTimeout?: number | false;
  /** How many calls of one connection run at once. Default 32. */
  readonly maxConcurrentCalls?: number | false;
  /** How many more may wait their turn; others are refused as busy. Default 1,024. */
  readonly maxQueuedCalls?: number | false;
  /** How many streams and watches a connection may have; others are refused as busy. Default 256. */
  readonly maxStreams?: number | false;
  /** How many messages a batch may hold. Default 100. */
  readonly maxBatch?: number | false;
}

/** @internal */
export type WithCalls<C extends Contract> = [CallName<C>] extends [never] ? unknown
  : { readonly calls: unknown };

/** @internal Checks the handlers that are spelt out. Those of a generic wrapper have no names yet. */
export type CheckedCalls<Handlers> = string extends keyof Handlers ? unknown
  : { readonly [Name in keyof Handlers]?: Handlers[Name] } & NoInfer<NoGenerators<Handlers>>;

/** @internal Refuses a generator, which a call would never run. */
export type NoGenerators<Handlers> = {
  readonly [Name in keyof Handlers]?: Handlers[Name] extends (...args: never) => infer Result
    ? [Result] extends [never] ? unknown
    : 0 extends 1 & Result ? unknown
    : Result extends AsyncGenerator | Generator ? "A call cannot yield: declare it under streams"
    : unknown
    : unknown;
};
