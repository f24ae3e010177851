/**
 * The client of a typed channel, and the reconnecting socket under it. It runs in browsers, Deno
 * and Node, and has no dependencies.
 *
 * @module
 */

export type { Schema } from "../contract/schema.ts";
export type {
  CallInput,
  CallName,
  CallOutput,
  EventData,
  EventName,
  MapInput,
  MapName,
  MapValue,
  NamedEvent,
  StreamInput,
  StreamItem,
  StreamName,
} from "../contract/types.ts";
export { type Client, connect, type Gap } from "./client.ts";
export type { MapState, MapStore } from "./map_store.ts";
export type { Caller, CallOptions, ClientOptions } from "./options.ts";
export { type Contract, contract } from "../contract/contract.ts";
export { CallError } from "./errors.ts";
export { RpcError } from "../contract/errors.ts";
export {
  type Close,
  ReconnectingSocket,
  type SocketOptions,
  type Status,
  type Target,
} from "./reconnecting_socket.ts";
