/** What the tools around an app may learn of its channels. */

import type { Connection } from "../connection/connection.ts";
import type { Contract } from "../contract/contract.ts";
import type { Id } from "../contract/wire.ts";

/** What a request starts. */
export type MethodKind = "call" | "stream" | "watch";

/**
 * Runs around one call, validation included. It must call `run` once, before it waits for anything,
 * and return what that returns. `run` rejects with the error as it was thrown. A stream or a watch
 * is one run from its start to its end. An unknown method is named `_OTHER`.
 */
export type CallWrapper = (
  method: string,
  ws: Connection,
  run: () => Promise<unknown>,
  call: { readonly id: Id | undefined; readonly kind: MethodKind },
) => Promise<unknown>;

const contracts = new WeakMap<object, Contract>();
const wrappers = new WeakMap<object, CallWrapper>();

/** The contract of a handler made by `channel()`. */
export function contractOf(handler: object): Contract | undefined {
  return contracts.get(handler);
}

export function setContract(handler: object, contract: Contract): void {
  contracts.set(handler, contract);
}

/** Wraps the calls of connections that open from now on; `undefined` stops that. */
export function wrapCalls(app: object, wrapper: CallWrapper | undefined): void {
  if (wrapper) wrappers.set(app, wrapper);
  else wrappers.delete(app);
}

export function wrapperOf(app: unknown): CallWrapper | undefined {
  return wrappers.get(app as object);
}
