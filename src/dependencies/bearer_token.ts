import { HttpException } from "../connection/errors.ts";
import type { HttpConnection } from "../connection/http_connection.ts";
import { sessionOf } from "../connection/io.ts";
import { offeredSubprotocols } from "../gateway/handshake.ts";
import { badOption, onlyKnown } from "../util/options.ts";
import { type Dependency, Provider } from "./dependency.ts";

/** Where {@linkcode bearerToken} looks, after the `Authorization` header. */
export interface BearerTokenOptions {
  /** The subprotocol that the token follows in the client's offer. Default: `"bearer"`. */
  subprotocol?: string | false;
  /** The query parameter. Proxies log URLs, so prefer the subprotocol. Default: `"access_token"`. */
  query?: string | false;
}

/**
 * The client's bearer token, unchecked; without one the client gets 401. A browser cannot set
 * headers, so it passes `new WebSocket(url, ["bearer", token])`, and `accept()` then answers with
 * the subprotocol `bearer` unless it names another.
 *
 * @example
 * ```ts
 * import { bearerToken, dependency, HttpException } from "@hawser/hawser";
 *
 * const sessions = new Map<string, { name: string }>();
 *
 * const user = dependency({ deps: { token: bearerToken() } }, (_conn, { token }) => {
 *   const found = sessions.get(token);
 *   if (!found) throw new HttpException(401, "Unknown token");
 *   return found;
 * });
 * ```
 */
export function bearerToken(options: BearerTokenOptions = {}): Dependency<string> {
  onlyKnown(options, ["subprotocol", "query"]);
  const { subprotocol = "bearer", query = "access_token" } = options;
  for (const [name, value] of Object.entries({ subprotocol, query })) {
    if (value === false || (typeof value === "string" && value !== "")) continue;
    throw badOption(name, value, "a name or false");
  }

  function fromOffer(conn: HttpConnection): string | undefined {
    const offered = offeredSubprotocols(conn.headers);
    if (!subprotocol || !offered.includes(subprotocol)) return undefined;
    const session = sessionOf(conn.scope);
    if (session) session.subprotocol = subprotocol;
    return offered[offered.indexOf(subprotocol) + 1];
  }

  function provide(conn: HttpConnection): string {
    const offered = fromOffer(conn);
    const token = conn.headers.get("authorization")?.match(/^bearer +(\S+)$/i)?.[1] ?? offered ??
      (query && conn.queryParams.get(query));
    if (token) return token;
    const headers = { "www-authenticate": "Bearer" };
    throw new HttpException(401, "A bearer token is required", { headers });
  }

  return new Provider<string>(provide, {}, { kind: "bearer", query, subprotocol });
}
