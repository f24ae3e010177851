import type { WebSocketHandler } from "../app/router.ts";
import { type Connection, rawOf } from "../connection/connection.ts";
import { HttpException, isNormalEnd, WebSocketException } from "../connection/errors.ts";
import type { AnyParams } from "../connection/http_connection.ts";
import type { CallName, Contract, Received, Sent } from "../contract/contract.ts";
import { PROTOCOL } from "../contract/wire.ts";
import { limit, onlyKnown } from "../util/options.ts";
import type { CallContext, Method } from "./call.ts";
import { setContract } from "./hooks.ts";
import type { Peer } from "./peer.ts";
import { type Definition, Receiver } from "./receiver.ts";

/** A handler for each call of a contract. */
export type CallHandlers<C extends Contract, Params = AnyParams, Deps = unknown> = {
  readonly [Name in CallName<C>]: (
    input: Received<C["calls"][Name], "input">,
    peer: Peer<C, Params>,
    deps: Deps,
    call: CallContext,
  ) => Returned<Sent<C["calls"][Name], "output">>;
};

/** @internal What a call with no output returns is dropped. */
export type Returned<Output> = [void] extends [Output] ? unknown : Output | PromiseLike<Output>;

/** The server's side of a contract. `false` switches a limit off. */
export interface ChannelOptions<C extends Contract, Params = AnyParams, Deps = unknown> {
  /** A handler for each call. It may be left out only if the contract has none. */
  readonly calls?: CallHandlers<C, Params, Deps>;
  /** Runs on every connection, reconnects included, before any call. The place to join rooms. */
  readonly open?: (peer: Peer<C, Params>, deps: Deps) => unknown;
  /** Runs after the connection and its last call have ended, if `open` succeeded. */
  readonly close?: (peer: Peer<C, Params>, deps: Deps) => unknown;
  /** How many calls of one connection run at once. Default 32. */
  readonly maxConcurrentCalls?: number | false;
  /** How many more may wait their turn; others are refused as busy. Default 1,024. */
  readonly maxQueuedCalls?: number | false;
  /** How many messages a batch may hold. Default 100. */
  readonly maxBatch?: number | false;
}

/** @internal */
export type WithCalls<C extends Contract> = [CallName<C>] extends [never] ? unknown
  : { readonly calls: unknown };

const OPTIONS = ["calls", "open", "close", "maxConcurrentCalls", "maxQueuedCalls", "maxBatch"];

/**
 * Makes a route's handler that serves a contract over JSON-RPC 2.0.
 *
 * @example
 * ```ts
 * import { App, broadcaster, channel, contract, Hub } from "@hawser/hawser";
 * import { z } from "npm:zod@4.6.7";
 *
 * const chat = contract({
 *   calls: { say: { input: z.object({ text: z.string().max(500) }) } },
 *   events: { said: z.object({ text: z.string() }) },
 * });
 *
 * const hub = new Hub({ history: { size: 1000 } });
 * const app = new App();
 * app.websocket("/chat/:room", channel(chat, {
 *   open: (peer) => peer.join(hub.room(peer.ws.pathParams.room)),
 *   calls: {
 *     say: (said, peer) => broadcaster(chat, hub.room(peer.ws.pathParams.room)).emit("said", said),
 *   },
 * }));
 * ```
 */
export function channel<C extends Contract, Params, Deps>(
  contract: C,
  options: ChannelOptions<NoInfer<C>, Params, Deps> & WithCalls<NoInfer<C>>,
): WebSocketHandler<Params, Deps> {
  const untyped = options as unknown as Options;
  const definition = define(contract, untyped);
  const handler: WebSocketHandler<Params, Deps> = (ws, deps) =>
    serve(ws as Connection, deps, definition, untyped);
  setContract(handler, contract);
  return handler;
}

type Options = Omit<ChannelOptions<Contract>, "calls"> & {
  readonly calls?: Record<string, Method["handler"]>;
};

async function serve(ws: Connection, deps: unknown, definition: Definition, options: Options) {
  await ws.accept({ subprotocol: negotiate(ws.subprotocols) });
  const receiver = new Receiver(ws, definition, deps);
  const { peer, scheduler } = receiver;
  if (!receiver.greeted) {
    for await (const hello of ws) {
      receiver.receive(hello);
      break;
    }
    if (!receiver.greeted) return;
  }
  // Reading starts before `open`, which may wait for an acknowledgement.
  const reading = read(ws, receiver);
  reading.catch(() => {});
  try {
    await options.open?.(peer, deps);
  } catch (error) {
    // `open` may be what admits a client, so nothing runs unless it has finished.
    if (!ws.isOpen && isNormalEnd(error) && scheduler.waiting) {
      rawOf(ws).log.warn(`dropped ${scheduler.waiting} notification(s): it ended during open`);
    }
    // It is too late for a status, so it goes as `denyWith: "close"` would send it.
    throw error instanceof HttpException
      ? new WebSocketException(4000 + error.status, error.message)
      : error;
  }
  receiver.start();
  await reading;
  // Dependencies are torn down when this function returns, and calls may still be using them.
  await scheduler.idle();
  await options.close?.(peer, deps);
}

async function read(ws: Connection, receiver: Receiver): Promise<void> {
  for await (const data of ws) receiver.receive(data);
}

function negotiate(offered: readonly string[]): string | undefined {
  if (offered.includes(PROTOCOL)) return PROTOCOL;
  if (offered.some((name) => name.startsWith("hawser."))) {
    throw new HttpException(
      400,
      `This channel speaks ${PROTOCOL}, or JSON-RPC with no subprotocol`,
    );
  }
  return offered.find((name) => /^json-?rpc/i.test(name));
}

function define(contract: Contract, options: Options): Definition {
  if (!contract?.calls || !contract.events) refuse("its first argument is not a contract()");
  onlyKnown(options, OPTIONS);
  for (const name of ["open", "close"] as const) {
    if (options[name] && typeof options[name] !== "function") refuse(`${name} is not a function`);
  }
  const { calls = {} } = options;
  const methods = new Map<string, Method>();
  for (const [name, call] of Object.entries(contract.calls)) {
    const handler = calls[name];
    if (typeof handler !== "function" || handler === Reflect.get(Object.prototype, name)) {
      refuse(`the call "${name}" has no handler`);
    }
    methods.set(name, { input: call.input, output: call.output, handler: handler.bind(calls) });
  }
  for (const name of Object.keys(calls)) {
    if (!methods.has(name)) refuse(`the contract has no call "${name}"`);
  }
  return {
    contract,
    methods,
    maxConcurrentCalls: limit("maxConcurrentCalls", options.maxConcurrentCalls ?? 32),
    maxQueuedCalls: limit("maxQueuedCalls", options.maxQueuedCalls ?? 1024, 0),
    maxBatch: limit("maxBatch", options.maxBatch ?? 100),
  };
}

function refuse(why: string): never {
  throw new TypeError(`Cannot make the channel: ${why}`);
}
