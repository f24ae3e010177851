import type { ConnectionContext } from "../gateway/context.ts";
import type { Frame } from "../gateway/frame.ts";
import type { Inbox } from "../gateway/inbox.ts";
import type { Lifetime } from "../gateway/lifetime.ts";
import type { Limits } from "../gateway/limits.ts";
import type { HttpScope, OutgoingMessage } from "../gateway/messages.ts";
import { SESSION, type Session } from "../gateway/session.ts";
import type { Counters } from "../gateway/stats.ts";
import type { SubprotocolHooks } from "../gateway/subprotocol.ts";

/** Where a connection takes messages that nobody waits for. */
export interface FrameSink {
  /** Never throws, and is ignored after the end. The frame's bytes must not change afterwards. */
  post(frame: Frame): void;
}

/** A connection as the layers above it use it. */
export interface RawConnection {
  readonly limits: Limits;
  readonly log: { warn(message: string): void; error(message: string, error: unknown): void };
  readonly outbox: FrameSink;
  /** Where the app's code must run, if anything but a promise of this connection calls it. */
  readonly context: Pick<ConnectionContext, "run" | "ensure">;
  readonly counters: Pick<Counters, "count">;
  /** Calls `listener` once, as the connection starts to end. Returns the way to withdraw it. */
  onEnd(listener: () => void): () => void;
  /** Has `flush` called just before a close that the server starts, while `post` still works. */
  beforeClose(flush: () => void): void;
  useSubprotocol(hooks: SubprotocolHooks): void;
  /** Closes, and logs `cause`: the option that governs the close, a colon, and what happened. */
  evict(code: number, reason: string, cause: string): void;
}

/** What a `Connection` runs on: the gateway's session itself, unless middleware stands between. */
export interface ConnectionIO extends RawConnection {
  readonly context: ConnectionContext;
  readonly life: Lifetime;
  readonly inbox: Inbox;
  /** Whether the socket was accepted before this was made. */
  readonly accepted: boolean;
  /** Consumes `websocket.connect`. */
  takeConnect(): Promise<void> | undefined;
  dispatch(message: OutgoingMessage): Promise<void>;
  write(frame: Frame): Promise<void>;
  /** Resolves when middleware holds no message any more. */
  passedOn?(): Promise<void> | undefined;
}

export function sessionOf(scope: HttpScope): Session | undefined {
  return (scope as { [SESSION]?: Session })[SESSION];
}
