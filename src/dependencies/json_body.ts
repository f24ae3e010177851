import { HttpException, InvalidMessageError } from "../connection/errors.ts";
import type { HttpConnection } from "../connection/http_connection.ts";
import { parseJson } from "../connection/json.ts";
import { isSchema, type Schema, toIssues } from "../contract/schema.ts";
import { DEFAULT_LIMITS } from "../gateway/limits.ts";
import { limit, onlyKnown } from "../util/options.ts";
import { show } from "../util/show.ts";
import { type Dependency, Provider } from "./dependency.ts";
import { ParameterError } from "./params.ts";

/** Options of {@linkcode jsonBody}. `false` switches a limit off. */
export interface JsonBodyOptions {
  /** The largest body; over it, 413. Default: 1 MiB. */
  maxBytes?: number | false;
  /** The deepest nesting; over it, 400. Default: 128. */
  maxDepth?: number | false;
}

/** A class of its own, so that a route whose requests have no body can refuse it at start-up. */
export class BodyProvider<T> extends Provider<T> {}

const JSON_TYPE = /^application\/([\w.+-]+\+)?json\s*(;|$)/i;

/** A body can be read only once, and a guard and a handler may each have a schema for it. */
const bodies = new WeakMap<Request, Uint8Array>();

/**
 * The JSON body of an HTTP request, as `schema` gives it. The client gets 415 for another media
 * type, 413 for a body that is too large, 400 for broken JSON, and 422 if the schema refuses it. A
 * schema that takes `undefined` makes the body optional.
 *
 * @example
 * ```ts
 * import { App, Hub, jsonBody } from "@hawser/hawser";
 * import { z } from "npm:zod@4.6.7";
 *
 * const hub = new Hub();
 * const body = jsonBody(z.object({ text: z.string() }));
 *
 * new App().post("/rooms/:room", { deps: { body } }, async (conn, { body }) => {
 *   await hub.room(conn.pathParams.room).publish(body.text);
 *   return new Response(null, { status: 204 });
 * });
 * ```
 */
export function jsonBody<T>(
  schema: Schema<unknown, T>,
  options: JsonBodyOptions = {},
): Dependency<NoInfer<T>> {
  if (!isSchema(schema)) {
    throw new TypeError(`Cannot check a body with ${show(schema)}: expected a Standard Schema`);
  }
  onlyKnown(options, ["maxBytes", "maxDepth"]);
  const maxBytes = limit("maxBytes", options.maxBytes ?? 1024 * 1024);
  const maxDepth = limit("maxDepth", options.maxDepth ?? DEFAULT_LIMITS.maxJsonDepth);

  return new BodyProvider<T>(async (conn) => {
    const request = requestOf(conn);
    const type = conn.headers.get("content-type");
    if (type !== null && !JSON_TYPE.test(type)) throw notJson();
    if (!/^(identity)?$/i.test(conn.headers.get("content-encoding") ?? "")) {
      const headers = { "accept-encoding": "identity" };
      throw new HttpException(415, "The body must not be compressed", { headers });
    }

    const bytes = bodies.get(request) ?? await read(request, maxBytes);
    bodies.set(request, bytes);
    if (bytes.length > maxBytes) throw tooLarge(maxBytes);
    if (bytes.length === 0) {
      const absent = await schema["~standard"].validate(undefined);
      if (!absent.issues) return absent.value;
    }
    // Another site's page can post a body that has no type without asking first.
    if (type === null) throw notJson();

    const result = await schema["~standard"].validate(parse(bytes, maxDepth));
    if (!result.issues) return result.value;
    const errors = toIssues(result.issues).map((issue) => ({ in: "body", ...issue }));
    throw new ParameterError("The body is invalid", errors);
  });
}

function requestOf(conn: HttpConnection): Request {
  if ("request" in conn) return conn.request as Request;
  throw new TypeError("Cannot use jsonBody() on a socket: a handshake has no body");
}

/** Stops at the limit, since a body in chunks does not say how long it is. */
async function read(request: Request, maxBytes: number): Promise<Uint8Array> {
  if (request.bodyUsed) throw new TypeError("Cannot use jsonBody(): the body has been read");
  if (Number(request.headers.get("content-length")) > maxBytes) throw tooLarge(maxBytes);
  // One buffer, because a list of one-byte chunks would take a hundred times the limit.
  let bytes = new Uint8Array(0);
  let size = 0;
  try {
    for await (const chunk of request.body ?? []) {
      const end = size + chunk.length;
      if (end > maxBytes) throw tooLarge(maxBytes);
      if (end > bytes.length) {
        const larger = new Uint8Array(Math.max(end, Math.min(2 * size, maxBytes)));
        larger.set(bytes);
        bytes = larger;
      }
      bytes.set(chunk, size);
      size = end;
    }
  } catch (error) {
    throw error instanceof HttpException ? error : new HttpException(400, "The body was cut short");
  }
  return bytes.subarray(0, size);
}

function parse(bytes: Uint8Array, maxDepth: number): unknown {
  try {
    return parseJson(bytes, maxDepth);
  } catch (error) {
    if (!(error instanceof InvalidMessageError)) throw error;
    // The parser's words are those for a socket's message and its option.
    const detail = error.message.replace("message", "body").replace("maxJsonDepth", "maxDepth");
    throw new HttpException(400, detail);
  }
}

function notJson(): HttpException {
  const headers = { accept: "application/json" };
  return new HttpException(415, "The Content-Type must be application/json", { headers });
}

function tooLarge(maxBytes: number): HttpException {
  return new HttpException(413, `The body is over ${maxBytes} bytes (maxBytes)`);
}
