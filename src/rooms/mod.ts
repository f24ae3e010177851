export type { Broker } from "../brokers/broker.ts";
export { AlreadyPresentError, GapError } from "./errors.ts";
export { BrokerError } from "../brokers/errors.ts";
export {
  type DisconnectOptions,
  type HistoryOptions,
  Hub,
  type HubOptions,
  type RoomOptions,
} from "./hub.ts";
export type { JoinOptions, Membership } from "./membership.ts";
export type { Position, RoomMessage } from "../brokers/message.ts";
export type { PresenceEvent, PublishOptions, Room, RoomMember, SubscribeOptions } from "./room.ts";
export type { RoomStream, StreamOptions } from "./buffered_stream.ts";
