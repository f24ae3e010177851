import type { Issue } from "../contract/schema.ts";
import { toClose } from "../gateway/close.ts";
import { checkStatus, type DenialOptions, titleOf } from "../gateway/denial.ts";
import { WebSocketDisconnect } from "../gateway/errors.ts";

/**
 * Thrown before `accept()`, or on an HTTP route, it answers with this status.
 *
 * @example
 * ```ts
 * import { dependency, HttpException } from "@hawser/hawser";
 *
 * const signedIn = dependency((conn) => {
 *   if (!conn.cookies.session) throw new HttpException(401, "Sign in first");
 * });
 * ```
 */
export class HttpException extends Error {
  /** The name of the class. */
  override readonly name: string = "HttpException";
  /** The status of the response. */
  readonly status: number;
  /** What the client is told. */
  readonly detail: string;
  /** Headers of the response. */
  readonly headers: Headers;

  /** `status` is from 300 to 599, and `detail` defaults to its title. */
  constructor(status: number, detail: string = titleOf(status), options: DenialOptions = {}) {
    checkStatus(status);
    super(detail);
    this.status = status;
    this.detail = detail;
    this.headers = new Headers(options.headers);
  }
}

/** Thrown after `accept()`, it closes with this code and reason. Before, it denies with 403. */
export class WebSocketException extends Error {
  /** The name of the class. */
  override readonly name: string = "WebSocketException";
  /** The close code. */
  readonly code: number;
  /** The close reason. */
  readonly reason: string;

  /** Throws a `RangeError` for a code that may not be sent. */
  constructor(code: number, reason = "") {
    toClose(code, reason);
    super(reason || `Closed with code ${code}`);
    this.code = code;
    this.reason = reason;
  }
}

/** A message was not what the handler asked for. If it is caught, the connection goes on. */
export class InvalidMessageError extends Error {
  /** The name of the class. */
  override readonly name: string = "InvalidMessageError";
  /** The close code if it is not caught: 1003 for the wrong frame type, else 1007. */
  readonly code: 1003 | 1007;
  /** What the schema found wrong, if one did. */
  readonly issues: readonly Issue[];

  /** `message` becomes the close reason and is logged, so it holds none of the client's values. */
  constructor(code: 1003 | 1007, message: string, issues: readonly Issue[] = []) {
    super(message);
    this.code = code;
    this.issues = issues;
  }
}

/** Whether `error` only says that a connection ended. Node's APIs wrap the reason of an abort. */
export function isNormalEnd(error: unknown): boolean {
  if (error instanceof Error && error.name === "AbortError") error = error.cause;
  return error instanceof WebSocketDisconnect;
}
