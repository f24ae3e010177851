/** RFC 7692: agreeing on compression, and the compression of one message. It does no I/O. */

import { constants, deflateRawSync, type ZlibOptions } from "node:zlib";

/** What a handshake agreed on. */
export interface Agreement {
  /** The value of `Sec-WebSocket-Extensions` in the 101. */
  readonly response: string;
  /** The server's messages may refer this far back, as a power of two. */
  readonly windowBits: number;
  /** The same for the client's, and whether they may refer to its earlier ones. */
  readonly client: { readonly windowBits: number; readonly keepsContext: boolean };
}

const MAX_WINDOW_BITS = 15;
/** A client may ask for 8, which zlib cannot keep to. */
export const MIN_WINDOW_BITS = 9;
/** Asked of a client that leaves the choice to the server, which keeps that window for it. */
const CLIENT_WINDOW_BITS = 12;

/** The parameters that an offer may have (section 7.1). A value may be quoted. */
const FLAG = /^((?:client|server)_no_context_takeover|client_max_window_bits)$/;
const WINDOW = /^((?:client|server)_max_window_bits)\s*=\s*("?)([89]|1[0-5])\2$/;
const QUOTED = /"(?:[^"\\]|\\.)*"?/g;

/** Accepts the first offer in a `Sec-WebSocket-Extensions` header that it can. */
export function negotiate(header: string): Agreement | undefined {
  // A comma or a semicolon in another extension's quoted value separates nothing.
  for (const offer of header.replace(QUOTED, hideSeparators).split(",")) {
    const [name, ...texts] = offer.split(";").map((part) => part.trim());
    const parameters = name === "permessage-deflate" && parseParameters(texts);
    if (parameters) return accept(parameters);
  }
}

function accept(offer: Map<string, string | undefined>): Agreement {
  // A compressed broadcast is shared, so it cannot refer to one client's past.
  let response = "permessage-deflate; server_no_context_takeover";
  const limit = offer.get("server_max_window_bits");
  if (limit) response += `; server_max_window_bits=${limit}`;
  const client = { windowBits: MAX_WINDOW_BITS, keepsContext: true };
  if (offer.has("client_no_context_takeover")) {
    client.keepsContext = false;
    response += "; client_no_context_takeover";
  } else if (offer.has("client_max_window_bits")) {
    const offered = Number(offer.get("client_max_window_bits") ?? MAX_WINDOW_BITS);
    const bits = Math.min(offered, CLIENT_WINDOW_BITS);
    client.windowBits = Math.max(bits, MIN_WINDOW_BITS);
    response += `; client_max_window_bits=${bits}`;
  }
  return { response, windowBits: Number(limit ?? MAX_WINDOW_BITS), client };
}

function hideSeparators(quoted: string): string {
  return quoted.replace(/\\(\d)/g, "$1").replace(/[,;]/g, "_");
}

/** Returns nothing if one is unknown, has a wrong value or comes twice (section 7). */
function parseParameters(texts: string[]): Map<string, string | undefined> | undefined {
  const parameters = new Map<string, string | undefined>();
  for (const text of texts) {
    const [, name, , value] = FLAG.exec(text) ?? WINDOW.exec(text) ?? [];
    if (!name || parameters.has(name)) return undefined;
    parameters.set(name, value);
  }
  return parameters;
}

/** The options that compress `size` bytes. Most of a short message's cost is zlib's memory. */
export function deflateOptions(size: number, maxWindowBits: number): ZlibOptions {
  const needed = Math.max(MIN_WINDOW_BITS, Math.ceil(Math.log2(size + 262)));
  return {
    finishFlush: constants.Z_SYNC_FLUSH,
    windowBits: Math.min(needed, maxWindowBits),
    memLevel: Math.min(needed - 7, constants.Z_DEFAULT_MEMLEVEL),
    chunkSize: Math.min(constants.Z_MIN_CHUNK + (size >> 1), 64 * 1024),
  };
}

/** A flush ends with four fixed bytes, which are left out on the wire (section 7.2.1). */
export function withoutTrailer(flushed: Uint8Array): Uint8Array {
  return flushed.subarray(0, -4);
}

/** The payload of a compressed message that refers to no earlier one. */
export function deflate(data: string | Uint8Array, size: number, windowBits: number): Uint8Array {
  return withoutTrailer(deflateRawSync(data, deflateOptions(size, windowBits)));
}
