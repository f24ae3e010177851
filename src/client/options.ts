import type { Contract } from "../contract/contract.ts";
import type { CallInput, CallOutput } from "../contract/types.ts";
import type { SocketOptions } from "./reconnecting_socket.ts";

/** Options of {@linkcode connect}. Durations are milliseconds. */
export interface ClientOptions<C extends Contract = Contract>
  extends Omit<SocketOptions, "heartbeat"> {
  /** How long a call may take, its time in the queue included. Default 30,000. */
  readonly timeout?: number;
  /** How many calls may wait while offline. Default 1,000. */
  readonly maxQueuedCalls?: number;
  /** How many events of one name may wait to be read. More are a gap. Default 10,000. */
  readonly maxBufferedEvents?: number;
  /** How a silent link is noticed; `false` for not at all. Defaults 15,000 and 10,000. */
  readonly heartbeat?: { readonly interval?: number; readonly timeout?: number } | false;
  /**
   * Runs on each connection, within `timeout`, before the status is `"open"`. Its own calls go
   * first, and other calls, streams and watches wait for it. If it fails, the client tries again.
   */
  setup?(client: Caller<C>): unknown;
}

/** Options of one call. */
export interface CallOptions {
  /** Replaces the client's `timeout`. */
  readonly timeout?: number;
  /** Cancels the call, on the server too, and rejects it with the signal's reason. */
  readonly signal?: AbortSignal;
}

/** @internal A call that takes nothing needs no argument. */
export type Arguments<Input, Options> = undefined extends Input ? [input?: Input, options?: Options]
  : [input: Input, options?: Options];

/** @internal */
export type InputArgument<Input> = undefined extends Input ? [input?: Input] : [input: Input];

/** What the `setup` option is given. */
export interface Caller<C extends Contract = Contract> {
  /** As `client.call`, but ahead of all that waits. */
  call<Name extends keyof C["calls"] & string>(
    name: Name,
    ...args: Arguments<CallInput<C, Name>, CallOptions>
  ): Promise<CallOutput<C, Name>>;
}
