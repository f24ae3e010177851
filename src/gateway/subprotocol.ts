import type { Data, Frame } from "./frame.ts";

/** A message of more bytes than this is offered to `split`. */
export const SPLIT_BYTES = 96 * 1024;

/** What a protocol on top of the socket, such as a channel's, does beneath middleware. */
export interface SubprotocolHooks {
  /** Whether the protocol itself asked for this message, which `rateLimit` then does not count. */
  isControl(data: Data): boolean;
  /** The messages to send in place of a large one. Limits and counters see only the whole. */
  split(frame: Frame): readonly Frame[];
}
