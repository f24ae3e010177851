/** The wire format that both ends share: JSON-RPC 2.0, and a few `rpc.` methods on top. */

/** The subprotocol that names version 1 of the extensions. Without it a peer gets plain JSON-RPC. */
export const PROTOCOL = "hawser.v1";

export const HELLO = "rpc.hello";
export const PING = "rpc.ping";
export const CANCEL = "rpc.cancel";
export const POSITION = "rpc.position";
export const GAP = "rpc.gap";

export const PARSE_ERROR = -32700;
export const INVALID_REQUEST = -32600;
export const METHOD_NOT_FOUND = -32601;
export const INVALID_PARAMS = -32602;
export const INTERNAL_ERROR = -32603;
export const BUSY = -32000;
export const CANCELLED = -32001;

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
}

/** A request, or without `id` a notification. */
export function encodeRequest(method: string, value: unknown, id?: number): string {
  const json: string | undefined = JSON.stringify(value);
  // JSON-RPC has no scalar parameters, so all but an object travels as the only positional one.
  const params = json ? `,"params":${json[0] === "{" ? json : `[${json}]`}` : "";
  return `{"jsonrpc":"2.0","method":${JSON.stringify(method)}${params}${id ? `,"id":${id}` : ""}}`;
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
