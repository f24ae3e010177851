import type { Connection } from "../connection/connection.ts";
import type { Contract } from "../contract/contract.ts";
import type { InputOf } from "../contract/schema.ts";
import type { EventName } from "../contract/types.ts";
import { encodeRequest } from "../contract/wire.ts";
import { attempt } from "../rooms/errors.ts";
import { publishTagged, type Room } from "../rooms/room.ts";
import { InOrder } from "../util/in_order.ts";
import { checkEvent } from "./validate.ts";

/** Marks a room's message as an encoded event, in this version of the format. */
export const EVENT_TAG = "rpc.1";

/** Options of a broadcast. */
export interface BroadcastOptions {
  /** A peer, or its connection, to leave out. */
  readonly except?: Connection | { readonly ws: Connection };
  /** An event whose key the room has already seen is not sent again, so a retry is safe. */
  readonly key?: string;
}

/** Sends a contract's events to a room. Made by {@linkcode broadcaster}. */
export interface Broadcaster<C extends Contract> {
  /**
   * Sends an event to every member, on every node. Resolves once the room has it, without waiting
   * for any member. Rejects if the data breaks the contract or the broker is down.
   */
  emit<Name extends EventName<C>>(
    name: Name,
    data: InputOf<C["events"][Name]>,
    options?: BroadcastOptions,
  ): Promise<void>;
}

/** Keeps a contract's events in the order of their `emit`, even if some schemas are async. */
const orders = new WeakMap<Contract, InOrder>();

/**
 * The way to send typed events to a room, from anywhere in the program.
 *
 * @example
 * ```ts
 * import { broadcaster, contract, Hub } from "@hawser/hawser";
 * import { z } from "npm:zod@4.6.7";
 *
 * const prices = contract({ events: { tick: z.object({ price: z.number() }) } });
 * await using hub = new Hub();
 * await broadcaster(prices, hub.room("gold")).emit("tick", { price: 2400 });
 * ```
 */
export function broadcaster<C extends Contract>(contract: C, room: Room): Broadcaster<C> {
  const order = orders.get(contract) ?? new InOrder();
  orders.set(contract, order);
  return {
    emit: (name, data, { except, ...rest } = {}) =>
      attempt(async () => {
        const options = { ...rest, except: except && "ws" in except ? except.ws : except };
        await order.run(
          checkEvent(contract, name, data),
          (value) => publishTagged(room, EVENT_TAG, encodeRequest(name, value), options),
        );
      }),
  };
}
