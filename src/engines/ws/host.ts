import type { Address } from "../../gateway/messages.ts";
import type { Handshake } from "../../gateway/transport.ts";
import type { Log } from "../../util/log.ts";
import type { Compressor } from "./compressor.ts";
import type { Socket } from "./socket.ts";

/** Why the engine refuses a request by itself. `cause` names the limit, if one was passed. */
export interface RefusalReason {
  readonly status: number;
  readonly detail: string;
  readonly cause?: string;
}

/** What a connection needs from its listener, for as long as it speaks HTTP. */
export interface HttpHost {
  readonly scheme: "http" | "https";
  /** How long a connection may stay idle, or stall a request. */
  readonly idleTimeout: number;
  readonly maxBodyBytes: number;
  readonly bodyTimeout: number;
  readonly compressor: Compressor | undefined;
  readonly log: Log;
  readonly isStopping: boolean;
  /** Runs `fn` in the context in which `serve` was called, whichever connection's work led here. */
  inServeContext<T>(fn: () => T): T;
  /** Answers any request. It does not reject. */
  handle(handshake: Handshake): Promise<Response>;
  /** Logs and counts a refusal, and returns its response. */
  refuse(reason: RefusalReason, client: Address): Response;
  /** The socket has closed, or become a WebSocket. */
  forget(socket: Socket): void;
}
