/** The wire format that both ends share: JSON-RPC 2.0, and a few `rpc.` methods on top. */

/** The subprotocol that names version 1 of the extensions. Without it a peer gets plain JSON-RPC. */
export const PROTOCOL = "hawser.v1";

/** Streams, watches and parts came with revision 2. An end that names none is at 1. */
export const REVISION = 2;

export const HELLO = "rpc.hello";
export const PING = "rpc.ping";
export const CANCEL = "rpc.cancel";
export const POSITION = "rpc.position";
export const GAP = "rpc.gap";
export const PART = "rpc.part";
export const STREAM = "rpc.stream";
export const WATCH = "rpc.watch";
export const ITEM = "rpc.item";
export const ITEMS = "rpc.items";
export const ENTRIES = "rpc.entries";
export const ACK = "rpc.ack";
export const KEEPALIVE = "rpc.keepalive";
export const CREDIT = "rpc.credit";

export const PARSE_ERROR = -32700;
export const INVALID_REQUEST = -32600;
export const METHOD_NOT_FOUND = -32601;
export const INVALID_PARAMS = -32602;
export const INTERNAL_ERROR = -32603;
export const BUSY = -32000;
export const CANCELLED = -32001;
export const UNAVAILABLE = -32002;
export const JOB_ENDED = -32003;

/** The `data` of an error after which a stream or a watch is to be opened again. */
export const RETRY = "rpc.retry";

/** A hello's positions are kept as long as the connection. This is some 15,000 rooms. */
export const MAX_HELLO_LENGTH = 2 ** 20;

/** The most credit that is given, and all of it where there is no rate limit. */
export const MAX_CREDIT = 512;

export type Id = string | number | null;

export interface ErrorObject {
  readonly code: number;
  readonly message: string;
  readonly data?: unknown;
}

/** The result of `rpc.hello`: what the client must stay within. */
export interface Welcome {
  /** Messages in one batch. */
  readonly maxBatch: number;
  /** Calls that have been sent and not answered. */
  readonly maxPending: number;
  /** Bytes in one frame. */
  readonly maxBytes: number;
  /** This and the rest are given only to a client that named a revision. */
  readonly revision?: number;
  /** The streams to open again after a drop. */
  readonly resumable?: readonly string[];
  /** Given if there is a rate limit: the first credit for notifications and queued requests. */
  readonly credit?: number;
}

/** The params of `rpc.part`: a piece of a frame that would be long on a slow link. */
export interface Part {
  readonly text: string;
  readonly more?: boolean;
}

/** The params of `rpc.items`. */
export interface Items {
  readonly id: Id;
  readonly items: readonly unknown[];
  /** The last one among these items. */
  readonly cursor?: string;
  /** Asks for `rpc.ack` once the app has taken them. */
  readonly ack?: boolean;
}

/** The params of `rpc.entries`. Without `id` it is for each watch that was given its `topic`. */
export interface Entries {
  readonly id?: Id;
  readonly topic?: number;
  /** A key alone was deleted. With a third member, its value breaks the contract. */
  readonly entries: readonly (readonly [key: string, value?: unknown, invalid?: true])[];
  /** A snapshot starts with this message. */
  readonly snapshot?: boolean;
  /** The snapshot goes on in the next. */
  readonly more?: boolean;
  readonly ack?: boolean;
}

/** A request, or without `id` a notification. */
export function encodeRequest(method: string, value: unknown, id?: number): string {
  const json: string | undefined = JSON.stringify(value);
  // JSON-RPC has no scalar parameters, so all but an object travels as the only positional one.
  const params = json ? `,"params":${json[0] === "{" ? json : `[${json}]`}` : "";
  return `{"jsonrpc":"2.0","method":${JSON.stringify(method)}${params}${id ? `,"id":${id}` : ""}}`;
}

/** A notification whose params are already the text of an object's members. */
export function encodeNotification(method: string, members: string): string {
  return `{"jsonrpc":"2.0","method":"${method}","params":{${members}}}`;
}

/** The value that `params` stands for. Several positional parameters stay an array. */
export function decodeParams(params: unknown): unknown {
  return Array.isArray(params) && params.length < 2 ? params[0] : params;
}

export function encodeResult(id: Id, value: unknown): string {
  return `{"jsonrpc":"2.0","result":${JSON.stringify(value) ?? null},"id":${JSON.stringify(id)}}`;
}

export function encodeError(id: Id, { code, message, data }: ErrorObject): string {
  return JSON.stringify({ jsonrpc: "2.0", error: { code, message, data }, id });
}

/** One message as itself, several as a batch. */
export function encodeFrame(messages: readonly string[]): string {
  return messages.length > 1 ? `[${messages.join()}]` : messages[0];
}
