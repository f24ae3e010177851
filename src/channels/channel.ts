import type { WebSocketHandler } from "../app/router.ts";
import { type Connection, rawOf } from "../connection/connection.ts";
import { HttpException, isNormalEnd, WebSocketException } from "../connection/errors.ts";
import type { Contract } from "../contract/contract.ts";
import { PROTOCOL } from "../contract/wire.ts";
import { ignore } from "../util/promises.ts";
import { define, type Definition } from "./definition.ts";
import { Framing } from "./framing.ts";
import type { ChannelOptions, CheckedCalls, WithCalls } from "./handlers.ts";
import { setContract } from "./hooks.ts";
import { runOpen } from "./open.ts";
import { Receiver } from "./receiver.ts";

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
export function channel<C extends Contract, Params, Deps, Handlers = unknown>(
  contract: C,
  options:
    & ChannelOptions<NoInfer<C>, Params, Deps>
    & WithCalls<NoInfer<C>>
    & { readonly calls?: CheckedCalls<Handlers> },
): WebSocketHandler<Params, Deps> {
  const definition = define(contract, options as ChannelOptions<Contract>);
  const handler: WebSocketHandler<Params, Deps> = (ws, deps) =>
    serve(ws as Connection, deps, definition);
  setContract(handler, contract);
  return handler;
}

async function serve(ws: Connection, deps: unknown, definition: Definition): Promise<void> {
  const framing = new Framing(rawOf(ws).limits.rateLimit);
  rawOf(ws).useSubprotocol(framing);
  await ws.accept({ subprotocol: negotiate(ws.subprotocols) });
  const receiver = new Receiver(ws, definition, framing, deps);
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
  reading.catch(ignore);
  try {
    await runOpen(definition, peer, deps);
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
  await definition.close?.(peer, deps);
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
