import { type Data, Frame } from "../gateway/frame.ts";
import { MESSAGE_OVERHEAD } from "../gateway/limits.ts";

/** A place in a room's sequence. It is plain data, so it can travel as JSON. */
export interface Position {
  /** Names one run of the room's storage. Compare it with nothing: only the room can judge it. */
  readonly epoch: string;
  /** The number of messages published up to here. */
  readonly offset: number;
}

/** A published message. */
export interface RoomMessage {
  /** What was published: text or bytes. */
  readonly data: string | Uint8Array;
  /** Pass it as `since` to carry on after this message. */
  readonly position: Position;
}

/** Whether a value, which may come from a client, has the shape of a position. */
export function isPosition(value: unknown): value is Position {
  const { epoch, offset } = (value ?? {}) as Partial<Position>;
  return typeof epoch === "string" && epoch.length <= 64 && epoch !== "" &&
    Number.isSafeInteger(offset) && offset! >= 0;
}

/**
 * A message before it has a position.
 * @internal
 */
export interface Draft {
  readonly data: Data;
  /** Marks the messages of an upper layer. Empty for the user's own. */
  readonly tag: string;
  /** The id of the connection that is not to get it, or empty. */
  readonly except: string;
}

/**
 * A message inside the library. All local members get the same object.
 * @internal
 */
export class Entry {
  readonly position: Position;
  readonly data: Data;
  readonly tag: string;
  readonly except: string;
  readonly frame: Frame;

  constructor(position: Position, { data, tag, except }: Draft) {
    this.position = Object.freeze(position);
    this.data = data;
    this.tag = tag;
    this.except = except;
    this.frame = new Frame(data);
  }

  /** What it counts for in every bound on bytes. */
  get cost(): number {
    return this.frame.size + MESSAGE_OVERHEAD;
  }

  /** The message for user code, which may change its bytes without harming other readers. */
  toMessage(): RoomMessage {
    const { data, position } = this;
    return { data: typeof data === "string" ? data : data.slice(), position };
  }
}

/** Takes data as every broker and socket will deliver it, safe from the caller's later writes. */
export function capture(data: Data, action: string): Data {
  if (typeof data === "string") return data.toWellFormed();
  if (data instanceof Uint8Array) return new Uint8Array(data);
  throw new TypeError(
    `Cannot ${action}: data must be a string or a Uint8Array, got ${typeof data}`,
  );
}

/** `JSON.stringify`, refusing the values for which it gives no text. */
export function toJson(value: unknown, action: string): string {
  const json = JSON.stringify(value);
  if (json !== undefined) return json;
  throw new TypeError(`Cannot ${action}: JSON has no form for ${typeof value}`);
}
