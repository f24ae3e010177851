import type { Position } from "../brokers/message.ts";

/** Who a connection joins as, and where in the room it starts. */
export interface JoinOptions<Info = unknown> {
  /** Names the member in `members()` and for `sendTo`. By default, random for each connection. */
  id?: string;
  /** Anything that JSON can carry. The id's latest join decides what `members()` shows. */
  info?: Info;
  /** Fails with `AlreadyPresentError` if the id is in the room already, on any node. */
  exclusive?: boolean;
  /**
   * With `false` the member is not listed, and so costs no upkeep in the broker. `sendTo` and
   * `disconnect` still reach it. It cannot be `exclusive`. @default {true}
   */
  presence?: boolean;
  /** Replays everything after this position, or fails with `GapError`: never a part. */
  since?: Position;
  /** Replays up to this many of the newest messages, as far as history has them and they fit. */
  recent?: number;
}

/** A connection's place in a room. It ends by itself with the connection. */
export interface Membership extends AsyncDisposable {
  /** The id that it joined as. */
  readonly id: string;
  /** Where it started: its first message is the one after this. */
  readonly position: Position;
  /** Stops delivery at once, and resolves when the others can see it gone. It never fails. */
  leave(): Promise<void>;
}
