import { show } from "../util/show.ts";
import type { Close } from "./messages.ts";

/** A close frame holds 125 bytes, two of them the code. */
const reasonBytes = new Uint8Array(123);
const encoder = new TextEncoder();

/** Whether a close frame may carry `code` (RFC 6455, 7.4). */
export function isCloseCode(code: number): boolean {
  const assigned = code >= 1000 && code <= 1014 && (code < 1004 || code > 1006);
  return Number.isInteger(code) && (assigned || (code >= 3000 && code <= 4999));
}

/** Checks that `code` may be sent, and cuts `reason` between two characters. */
export function toClose(code: number, reason: string): Close {
  if (!isCloseCode(code)) {
    throw new RangeError(
      `Cannot close with code ${show(code)}: use 1000 to 1003, 1007 to 1014, or 3000 to 4999`,
    );
  }
  if (typeof reason !== "string") {
    throw new TypeError(`Cannot close with reason ${show(reason)}: it must be a string`);
  }
  if (reason === "") return { code, reason };
  return { code, reason: reason.slice(0, encoder.encodeInto(reason, reasonBytes).read) };
}
