/** The checks of RFC 6455, section 4, which the runtime leaves out. */

import { show } from "../util/show.ts";
import { denial } from "./denial.ts";
import type { HeaderReader } from "./lazy_headers.ts";

const UPGRADE = /(^|,)[ \t]*websocket[ \t]*(,|$)/i;
const CONNECTION = /(^|,)[ \t]*upgrade[ \t]*(,|$)/i;
const NOT_A_HOST = /^$|[/\\?#@]/;
const KEY = /^[A-Za-z0-9+/]{22}==$/;
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const RESERVED = /^(upgrade|connection|content-length|transfer-encoding|sec-websocket-.*)$/;
// deno-lint-ignore no-control-regex
const CONTROL = /[\x00-\x08\x0a-\x1f\x7f]/;
const NONE: readonly string[] = Object.freeze([]);

/** A refusal, with the words that a log line or a close reason gives for it. */
export interface Refusal {
  readonly response: Response;
  readonly detail: string;
}

export function refusal(status: number, detail: string, headers?: HeadersInit): Refusal {
  return { response: denial(status, detail, { headers }), detail };
}

/** Whether a `Host` header, put into a URL, would change its path or hide another host. */
export function isBadHost(host: string): boolean {
  return NOT_A_HOST.test(host);
}

/** Whether the client asks for a socket at all. */
export function wantsSocket(headers: HeaderReader): boolean {
  return UPGRADE.test(headers.get("upgrade") ?? "");
}

/** What is wrong with a request for a socket, if anything. */
export function checkHandshake(method: string, headers: HeaderReader): Refusal | undefined {
  if (method !== "GET") return refusal(405, "A WebSocket handshake must use GET", { allow: "GET" });
  if (!CONNECTION.test(headers.get("connection") ?? "")) {
    return refusal(400, 'The Connection header must contain "Upgrade"');
  }
  if (headers.get("sec-websocket-version") !== "13") {
    return refusal(426, "The WebSocket version must be 13", {
      "upgrade": "websocket",
      "sec-websocket-version": "13",
    });
  }
  if (!KEY.test(headers.get("sec-websocket-key") ?? "")) {
    return refusal(400, "Sec-WebSocket-Key must be 16 bytes in base64");
  }
  if (!offeredSubprotocols(headers).every((name) => TOKEN.test(name))) {
    return refusal(400, "Sec-WebSocket-Protocol must be a list of tokens");
  }
  if (headers.has("transfer-encoding") || Number(headers.get("content-length")) !== 0) {
    return refusal(400, "A WebSocket handshake must have no body");
  }
}

export function offeredSubprotocols(headers: HeaderReader): readonly string[] {
  const list = headers.get("sec-websocket-protocol");
  return list ? list.split(",").map((name) => name.trim()).filter(Boolean) : NONE;
}

/** Checks an accept before the upgrade, after which nothing may fail. Returns its headers. */
export function checkAccept(
  offered: readonly string[],
  { subprotocol, headers: init }: { subprotocol?: string; headers?: HeadersInit },
): Headers | undefined {
  if (subprotocol !== undefined && !offered.includes(subprotocol)) {
    // The offer is not shown, because it may carry a token.
    throw new TypeError(
      `Cannot accept subprotocol ${show(subprotocol)}: choose one of ws.subprotocols`,
    );
  }
  if (init === undefined) return undefined;
  const headers = new Headers(init);
  for (const name of headers.keys()) {
    if (RESERVED.test(name)) {
      throw new TypeError(`Cannot accept with header "${name}": the handshake itself governs it`);
    }
  }
  return checkHeaders(headers);
}

/** `Headers` takes control characters, which make Deno's server panic when it writes them. */
export function checkHeaders(headers: Headers): Headers {
  for (const [name, value] of headers) {
    if (CONTROL.test(value)) {
      throw new TypeError(`Cannot send header "${name}": it holds a control character`);
    }
  }
  return headers;
}
