/** What becomes of an error: the outcome table, and the handlers that override it. */

import type { Connection } from "../connection/connection.ts";
import {
  HttpException,
  InvalidMessageError,
  isNormalEnd,
  WebSocketException,
} from "../connection/errors.ts";
import { sessionOf } from "../connection/io.ts";
import { ParameterError } from "../dependencies/params.ts";
import { problem } from "../gateway/denial.ts";
import { WebSocketDisconnect } from "../gateway/errors.ts";

/**
 * Answers an error: by using `ws`, or by returning a `Response` if it is not accepted yet. On an
 * HTTP route, `ws` is a connection that cannot be accepted.
 */
export type ExceptionHandler<E> = (ws: Connection, error: E) => unknown;

/** Handlers by the prototype of the errors that they take. */
export type ExceptionHandlers = Map<unknown, ExceptionHandler<never>>;

/** These have an outcome of their own, which a handler for `Error` is too far away to override. */
const BUILT_IN: unknown[] = [
  HttpException.prototype,
  WebSocketException.prototype,
  InvalidMessageError.prototype,
  WebSocketDisconnect.prototype,
];

function nearest(handlers: ExceptionHandlers, error: unknown): ExceptionHandler<never> | undefined {
  for (let at = error; at !== null && at !== undefined; at = Object.getPrototypeOf(at)) {
    if (handlers.has(at) || BUILT_IN.includes(at)) return handlers.get(at);
  }
}

/** Gives `error` its outcome on `ws`, or throws it again if it has none. */
export async function handleError(
  ws: Connection,
  error: unknown,
  handlers: ExceptionHandlers,
): Promise<void> {
  const handler = nearest(handlers, isNormalEnd(error) ? (error as Error).cause ?? error : error);
  if (!handler) return await applyDefault(ws, error);
  try {
    const result = await handler(ws, error as never);
    if (!(result instanceof Response)) return;
    if (!sessionOf(ws.scope)?.accepted) return await ws.sendDenialResponse(result);
    // Too late for a response, so the error stands as if it had no handler.
    await result.body?.cancel();
  } catch (thrown) {
    error = thrown;
  }
  await applyDefault(ws, error);
}

async function applyDefault(ws: Connection, error: unknown): Promise<void> {
  const session = sessionOf(ws.scope);
  if (isNormalEnd(error)) {
    if (ws.isOpen) session?.log.warn("the handler ended on another connection's disconnect");
  } else if (error instanceof WebSocketException) {
    ws.close(error.code, error.reason);
  } else if (error instanceof InvalidMessageError) {
    if (session && ws.isOpen) session.cause = "InvalidMessageError: the handler did not catch it";
    ws.close(error.code, error.message);
  } else if (error instanceof HttpException && !session?.accepted) {
    const errors = error instanceof ParameterError ? error.errors : undefined;
    const response = problem(error.status, { detail: error.detail, errors }, error.headers);
    try {
      await ws.sendDenialResponse(response);
    } catch (thrown) {
      if (!isNormalEnd(thrown)) throw thrown;
    }
  } else {
    throw error;
  }
}
