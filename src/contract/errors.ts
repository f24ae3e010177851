/**
 * An error that crosses the wire. Throw it in a call, and the caller gets its code, message and data.
 *
 * @example
 * ```ts
 * import { RpcError } from "@hawser/hawser/client";
 *
 * const error = new RpcError(404, "No such order", { id: 7 });
 * ```
 */
export class RpcError extends Error {
  /** Always `"RpcError"`. */
  override readonly name = "RpcError";
  /** An integer. JSON-RPC keeps those from -32768 to -32000 for itself. */
  readonly code: number;
  /** Details, as JSON. */
  readonly data: unknown;

  /** Makes an error whose every part the other end may see. */
  constructor(code: number, message: string, data?: unknown) {
    super(message);
    if (!Number.isInteger(code)) throw new RangeError(`An error code is an integer, not ${code}`);
    this.code = code;
    this.data = data;
  }
}
