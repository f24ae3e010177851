import { type Connection, ioOf } from "../connection/connection.ts";
import { InvalidMessageError, isNormalEnd, WebSocketException } from "../connection/errors.ts";
import type { AnyParams } from "../connection/http_connection.ts";
import { sessionOf } from "../connection/io.ts";
import { badOption } from "../util/options.ts";

/**
 * A socket route as callbacks. There is one instance a connection, and its callbacks never overlap.
 *
 * @example
 * ```ts
 * import { App, type Connection, WebSocketEndpoint } from "@hawser/hawser";
 *
 * class Counter extends WebSocketEndpoint {
 *   override readonly encoding = "text";
 *   #count = 0;
 *
 *   override onReceive(ws: Connection, text: string) {
 *     return ws.sendText(`${++this.#count}: ${text}`);
 *   }
 * }
 *
 * new App().websocket("/count", Counter);
 * ```
 */
export class WebSocketEndpoint<Deps = unknown, Params = AnyParams> {
  /** What `onReceive` is given. If unset, text and bytes arrive as they were sent. */
  readonly encoding?: "text" | "bytes" | "json";
  /** The values of the route's `deps`. */
  readonly deps: Deps;

  /** Called by the route. */
  constructor(deps: Deps) {
    this.deps = deps;
  }

  /** Accepts, unless it is overridden. */
  onConnect(ws: Connection<Params>): unknown {
    return ws.accept();
  }

  /** Called, and awaited, for each message. */
  onReceive(_ws: Connection<Params>, _data: unknown): unknown {
    return undefined;
  }

  /** Called once for every connection that was accepted, however it ends. */
  onDisconnect(_ws: Connection<Params>, _code: number): unknown {
    return undefined;
  }
}

/** Drives an endpoint with the same loop that a function would use. */
export async function runEndpoint(endpoint: WebSocketEndpoint, ws: Connection): Promise<void> {
  const messages = messagesFor(endpoint.encoding, ws);
  let code = 1011;
  try {
    await endpoint.onConnect(ws);
    await ioOf(ws).passedOn?.();
    if (!sessionOf(ws.scope)?.accepted) return;
    for await (const data of messages) await endpoint.onReceive(ws, data);
  } catch (error) {
    if (error instanceof WebSocketException || error instanceof InvalidMessageError) {
      code = error.code;
    } else if (isNormalEnd(error)) code = 1000;
    throw error;
  } finally {
    const session = sessionOf(ws.scope);
    if (session?.accepted) await endpoint.onDisconnect(ws, session.life.ending?.code ?? code);
  }
}

function messagesFor(encoding: unknown, ws: Connection): AsyncIterable<unknown> {
  if (encoding === undefined) return ws;
  if (encoding === "text") return ws.iterText();
  if (encoding === "bytes") return ws.iterBytes();
  if (encoding === "json") return ws.iterJson();
  throw badOption("encoding", encoding, '"text", "bytes" or "json"');
}
