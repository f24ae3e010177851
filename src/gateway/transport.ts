/** What an engine gives the gateway, and what it reports back. An engine holds no rules. */

import type { Data, Frame } from "./frame.ts";
import type { LazyHeaders } from "./lazy_headers.ts";
import type { Limits } from "./limits.ts";
import type { Address } from "./messages.ts";

/** A request that may become a socket. */
export interface Handshake {
  readonly request: Request;
  /** What is read of a request for a socket, from an engine that makes `request` on demand. */
  readonly summary?: RequestSummary;
  /** The other end of the TCP connection, if the engine knows it. */
  readonly client: Address | null;
  /**
   * Switches protocols. It is called at most once, with checked arguments, and must not report an
   * event before it returns. The response is what the app answers the request with.
   */
  upgrade(acceptance: Acceptance, events: TransportEvents): Upgrade;
  /** Calls `left` if the client goes away before the answer. May return the way to stop. */
  watch?(left: () => void): void | (() => void);
  /** Hears of an error that the application did not handle. */
  readonly report?: (error: unknown) => void;
  /** Hears that the request has passed its checks, and so that `finished` will follow. */
  readonly started?: (life: { readonly ending: unknown }) => void;
  /** Hears that the application has ended, teardowns included. */
  readonly finished?: () => void;
}

/** The part of a `Request` that a handshake needs. */
export interface RequestSummary {
  readonly url: string;
  readonly method: string;
  readonly headers: Headers | LazyHeaders;
}

/** What the application and its options decided about an upgrade. */
export interface Acceptance {
  readonly subprotocol: string | undefined;
  /** Extra headers for the 101. */
  readonly headers: Headers | undefined;
  readonly limits: Limits;
}

/** The result of switching protocols. */
export interface Upgrade {
  readonly transport: Transport;
  /** If it rejects, the error is logged and the answer is 500. */
  readonly response: Response | Promise<Response>;
}

/** An upgraded socket. No method throws. */
export interface Transport {
  /** Takes a message, between `opened` and `close`. Bytes may be reused once it returns. */
  send(frame: Frame): void;
  /** Bytes taken that the operating system has not; `Infinity` if it will take no more. */
  readonly buffered: number;
  /** True if `buffered` falls only when a whole message has left. */
  readonly stepwise?: boolean;
  /** True if `opened` is sure to follow the upgrade, and so needs no deadline. */
  readonly opensAtOnce?: boolean;
  /** Bytes that have come from the client, those of an unfinished message included. */
  readonly bytesRead?: number;
  /** Sends a close frame behind what it has taken. */
  close(code: number, reason: string): void;
  /** The last call on every path: lets go of the socket, dropping it if it is still there. */
  release(): void;
  /** Absent if the engine runs `pingInterval` itself and reports `exceeded`. */
  ping?(): void;
  /** Stops reading. Absent, with `resume`, if the engine cannot. */
  pause?(): void;
  resume?(): void;
  /** Why `opened` has not come, if the engine can tell that it is not a client that left. */
  whyNotOpen?(): string | undefined;
  /** How much longer `close` should wait, if it can destroy data that is not delivered yet. */
  linger?(): number;
}

/** What happens on a socket. Reports that come late or twice are ignored. */
export interface TransportEvents {
  opened(): void;
  /** A whole message, which the gateway keeps. `size` saves it counting a text's bytes. */
  received(data: Data, size?: number): void;
  ponged(): void;
  /** `buffered` has fallen. Optional: without it the gateway polls while it is blocked. */
  drained(): void;
  /** The engine enforced a limit on the gateway's behalf. */
  exceeded(option: "maxMessageBytes" | "pingInterval"): void;
  /** The socket is gone. The code is 1006 if no close frame came. */
  closed(code: number, reason: string): void;
}
