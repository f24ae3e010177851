import { isSchema, type Schema } from "../contract/schema.ts";
import { WebSocketDisconnect } from "../gateway/errors.ts";
import type { Data } from "../gateway/frame.ts";
import { type Incoming, isClose } from "../gateway/inbox.ts";
import { badOption } from "../util/options.ts";
import { show } from "../util/show.ts";
import { InvalidMessageError } from "./errors.ts";
import { checkMode, type JsonMode, parseJson, validate } from "./json.ts";
import type { Convert, ReceiveOptions } from "./reader.ts";

/** Options of `receiveJson`. */
export interface ReceiveJsonOptions<T = unknown> extends ReceiveOptions {
  /** Validates the value, and gives it its type. */
  schema?: Schema<unknown, T>;
  /** Takes only this kind of frame. By default both are read. */
  mode?: JsonMode;
}

/** Options of `iterJson`. */
export interface IterJsonOptions<T = unknown> extends ReceiveJsonOptions<T> {
  /** Called, and awaited, for each bad message; the loop then goes on. */
  onInvalid?: (error: InvalidMessageError) => unknown;
}

/** One kind of message that can be received: its name in an error, and how to decode it. */
export interface Decoder<T> {
  readonly what: string;
  /** Throws `WebSocketDisconnect` at the end. */
  readonly decode: Convert<T>;
}

/** Engines never deliver shared memory, and saying so lets bytes into the web's APIs. */
type Bytes = Uint8Array<ArrayBuffer>;

function toData(item: Incoming): string | Bytes {
  if (isClose(item)) throw new WebSocketDisconnect(item.code, item.reason);
  return item as string | Bytes;
}

export const EITHER: Decoder<string | Bytes> = { what: "a message", decode: toData };

export const TEXT: Decoder<string> = {
  what: "a text message",
  decode(item) {
    if (typeof item === "string") return item;
    toData(item);
    throw new InvalidMessageError(1003, "Expected a text message, got a binary one");
  },
};

export const BYTES: Decoder<Bytes> = {
  what: "a binary message",
  decode(item) {
    if (item instanceof Uint8Array) return item as Bytes;
    toData(item);
    throw new InvalidMessageError(1003, "Expected a binary message, got a text one");
  },
};

export function json<T>(
  maxDepth: number,
  { schema, mode }: ReceiveJsonOptions<T> = {},
): Decoder<T> {
  checkMode(mode);
  if (schema !== undefined && !isSchema(schema)) {
    throw badOption("schema", schema, "a Standard Schema");
  }
  const frame = mode === "text" ? TEXT : mode === "binary" ? BYTES : EITHER;
  return {
    what: "a JSON message",
    decode(item) {
      const value = parseJson(frame.decode(item) as Data, maxDepth);
      return (schema ? validate(value, schema) : value) as T;
    },
  };
}

export function checkText(text: string): string {
  if (typeof text === "string") return text;
  throw new TypeError(`Cannot send ${show(text)} as text: use sendJson() or sendBytes()`);
}

export function checkBytes(bytes: BufferSource | Uint8Array): Uint8Array {
  if (bytes instanceof Uint8Array) return bytes;
  if (bytes instanceof ArrayBuffer) return new Uint8Array(bytes);
  if (ArrayBuffer.isView(bytes)) {
    return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  }
  throw new TypeError(`Cannot send ${show(bytes)} as bytes: use sendText() or sendJson()`);
}
