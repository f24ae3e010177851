export { type Contract, contract } from "../contract/contract.ts";
export { type WithCursor, withCursor } from "../contract/cursor.ts";
export { RpcError } from "../contract/errors.ts";
export { type Broadcaster, broadcaster, type BroadcastOptions } from "./broadcaster.ts";
export type { CallContext } from "./call.ts";
export { channel } from "./channel.ts";
export type { CallHandlers, ChannelOptions, MapHandlers, StreamHandlers } from "./handlers.ts";
export type { StreamContext } from "./stream.ts";
export type { EmitOptions, Peer, PeerJoinOptions } from "./peer.ts";
