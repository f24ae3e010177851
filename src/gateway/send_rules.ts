/** Which message may be sent in which state: the one table that every layer checks against. */

import { handled, watched } from "../util/promises.ts";
import { show } from "../util/show.ts";
import { stateError, WebSocketDisconnect } from "./errors.ts";
import type { Data } from "./frame.ts";
import type { OutgoingMessage } from "./messages.ts";

type LiveState = "CONNECTING" | "CONNECTED" | "RESPONSE";

const RULES: Record<string, [state: LiveState, action: string]> = {
  "websocket.accept": ["CONNECTING", "accept"],
  "websocket.send": ["CONNECTED", "send a message"],
  "websocket.http.response.start": ["CONNECTING", "start a denial response"],
  "websocket.http.response.body": ["RESPONSE", "send a response body"],
};

const ADVICE: Record<LiveState, string> = {
  CONNECTING: "call accept() first, or deny with sendDenialResponse()",
  CONNECTED: "the handshake is over, so send messages or call close()",
  RESPONSE: "a denial has begun, so finish its body",
};

/** The error for trying `action` in a state that does not allow it. */
export function misuse(action: string, state: LiveState): Error {
  return stateError(action, `the connection is ${state}`, ADVICE[state]);
}

/** Throws unless a message of this type may be sent now. A close always may. */
export function checkOutgoing({ type }: OutgoingMessage, state: LiveState): void {
  if (!Object.hasOwn(RULES, type)) {
    const known = [...Object.keys(RULES), "websocket.close"].join(", ");
    throw stateError(`send type ${show(type)}`, `the connection is ${state}`, `use ${known}`);
  }
  const [needed, action] = RULES[type];
  if (state !== needed) throw misuse(action, state);
}

/** The payload of a `websocket.send`. */
export function payloadOf({ text, bytes }: { text?: string; bytes?: Uint8Array }): Data {
  if (typeof text === "string" && bytes === undefined) return text;
  if (bytes instanceof Uint8Array && text === undefined) return bytes;
  throw new TypeError(
    `Cannot send ${show({ text, bytes })}: give either text as a string or bytes as a Uint8Array`,
  );
}

/** The rejection for a failed send or close. If nobody awaits it, a bug is logged, never fatal. */
export function refuse(
  error: unknown,
  log: { error(message: string, error: unknown): void },
): Promise<never> {
  if (error instanceof WebSocketDisconnect) return handled(Promise.reject(error));
  return watched(
    Promise.reject(error),
    () => log.error("a call that nobody awaited failed", error),
  );
}
