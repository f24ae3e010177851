/**
 * The client of a typed channel, and the reconnecting socket under it. It runs in browsers, Deno
 * and Node, and has no dependencies.
 *
 * @module
 */

export type { Schema } from "../contract/schema.ts";
export { type CallOptions, type Client, type ClientOptions, connect, type Gap } from "./client.ts";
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
