import type { Entry, Position } from "../brokers/message.ts";
import { type Connection, rawOf } from "../connection/connection.ts";
import type { Contract } from "../contract/contract.ts";
import type { InputOf } from "../contract/schema.ts";
import type { EventName } from "../contract/types.ts";
import { encodeRequest, GAP, type Id } from "../contract/wire.ts";
import { WebSocketDisconnect } from "../gateway/errors.ts";
import { attemptJoin } from "../rooms/errors.ts";
import type { Sink } from "../rooms/member.ts";
import { joinWith, type Room } from "../rooms/room.ts";
import { InOrder } from "../util/in_order.ts";
import { positive } from "../util/options.ts";
import { after } from "../util/timers.ts";
import { EVENT_TAG } from "./broadcaster.ts";
import type { Sender } from "./sender.ts";
import { checkEvent } from "./validate.ts";

/** Options of an event for one peer. */
export interface EmitOptions {
  /** Waits until the client's app has taken the event. */
  readonly ack?: boolean;
  /** How long to wait for that, in milliseconds, before a `TimeoutError`. Default 10,000. */
  readonly timeout?: number;
}

/** How a peer joins a room. */
export interface PeerJoinOptions<Info = unknown> {
  /** Who this is, for `room.members()`. */
  readonly id?: string;
  /** What others may know of the member, as JSON. */
  readonly info?: Info;
  /** Refuses to join if another client has the id in the room. */
  readonly exclusive?: boolean;
  /** With `false` it is not listed, and costs no upkeep in the broker. */
  readonly presence?: boolean;
  /** How many past events a client gets first, if it has no position to resume from. */
  readonly recent?: number;
}

/** The server's view of one client of a channel. */
export interface Peer<C extends Contract = Contract, Params = Record<string, string>> {
  /** The connection, for its handshake data, its signal and `close`. The channel does the reading. */
  readonly ws: Connection<Params>;
  /**
   * Sends an event to this client alone. It is not replayed after a reconnect. Awaiting it holds a
   * fast producer back. Rejects if the data breaks the contract or the connection has ended.
   */
  emit<Name extends EventName<C>>(
    name: Name,
    data: InputOf<C["events"][Name]>,
    options?: EmitOptions,
  ): Promise<void>;
  /** Joins a room until the connection ends. A client that was in it before gets what it missed. */
  join<Info>(room: Room<Info>, options?: PeerJoinOptions<NoInfer<Info>>): Promise<void>;
  /** Leaves a room, and has the client forget its position there. */
  leave(room: Room): Promise<void>;
}

/** Messages that have been logged as skipped, so that a large room logs one line. */
const skipped = new WeakSet<Entry>();

export class ChannelPeer implements Peer {
  readonly ws: Connection;
  readonly #contract: Contract;
  readonly #sender: Sender;
  readonly #order = new InOrder();
  /** Where the client says that it was. A claim does nothing until the app joins that room. */
  #claims: Record<string, unknown> = {};
  #acks: Map<Id, (error?: Error) => void> | undefined;
  #lastId = 0;
  /** Names the client across its connections. */
  #claimant: string | undefined;
  /** Emits that wait for the link or for an acknowledgement, and when the last one ended. */
  #emitting = 0;
  #emittedAt = -Infinity;

  constructor(ws: Connection, contract: Contract, sender: Sender) {
    this.ws = ws;
    this.#contract = contract;
    this.#sender = sender;
  }

  emit(name: string, data: unknown, options: EmitOptions = {}): Promise<void> {
    const sent = this.#emit(name, data, options);
    // An emit that nobody awaits must not end the process, nor hide a bug.
    sent.catch((error) => {
      if (error instanceof WebSocketDisconnect || error instanceof DOMException) return;
      rawOf(this.ws).log.error(`the event "${name}" failed`, error);
    });
    return sent;
  }

  join(room: Room, options: PeerJoinOptions = {}): Promise<void> {
    return attemptJoin(this.ws, async () => {
      const { recent, ...member } = options;
      const claim = Object.hasOwn(this.#claims, room.name) ? this.#claims[room.name] : undefined;
      // The room judges the claim: one that is malformed or made up is a gap.
      const start = claim === undefined ? { recent } : { since: claim as Position };
      await joinWith(room, this.ws, this.#sink(room.name), {
        ...member,
        ...start,
        claimant: this.#claimant,
      });
    });
  }

  async leave(room: Room): Promise<void> {
    const left = room.leave(this.ws);
    delete this.#claims[room.name];
    this.#sender.position(room.name, null);
    await left;
  }

  claim(positions: Record<string, unknown>, claimant: string | undefined): void {
    this.#claims = positions;
    this.#claimant = claimant;
  }

  /** For how long no event has been on its way to this peer alone. */
  quietFor(): number {
    return this.#emitting ? 0 : performance.now() - this.#emittedAt;
  }

  acknowledged(id: Id, failed: boolean): void {
    this.#acks?.get(id)?.(
      failed ? new DOMException("The client did not take the event", "OperationError") : undefined,
    );
  }

  async #emit(name: string, data: unknown, { ack, timeout }: EmitOptions): Promise<void> {
    const patience = positive("timeout", timeout ?? 10_000);
    const sent = this.#order.run(checkEvent(this.#contract, name, data), (value) => {
      if (!this.ws.isOpen) throw this.ws.signal.reason ?? new WebSocketDisconnect(1005);
      const id = ack ? ++this.#lastId : undefined;
      const text = encodeRequest(name, value, id);
      const acknowledged = id ? this.#expect(id, name, patience) : undefined;
      this.#sender.event(text);
      return acknowledged ?? this.#sender.drained();
    });
    this.#emitting++;
    try {
      await sent;
    } finally {
      this.#emitting--;
      this.#emittedAt = performance.now();
    }
  }

  #expect(id: number, name: string, timeout: number): Promise<void> {
    const { signal } = this.ws;
    const acks = this.#acks ??= new Map();
    this.#sender.framing.expectAnswer();
    return new Promise((resolve, reject) => {
      const settle = (error?: Error) => {
        acks.delete(id);
        clearTimeout(timer);
        signal.removeEventListener("abort", ended);
        if (error) reject(error);
        else resolve();
      };
      const message = `Event "${name}" was not acknowledged within ${timeout} ms`;
      const timer = after(timeout, () => settle(new DOMException(message, "TimeoutError")));
      const ended = () => settle(signal.reason);
      signal.addEventListener("abort", ended);
      acks.set(id, settle);
    });
  }

  #sink(room: string): Sink {
    const sender = this.#sender;
    const raw = rawOf(this.ws);
    let warned = false;
    const gap = (position: Position) => {
      // A plain JSON-RPC client would ignore the notice, so it is told as a plain member is.
      if (!sender.resumable) {
        return raw.evict(1013, "Messages were missed", "rooms: a gap could not be mended");
      }
      sender.position(room, position, encodeRequest(GAP, { room }));
    };
    return {
      gap,
      start: (position, missed) => {
        delete this.#claims[room];
        if (missed) gap(position);
        else sender.position(room, position);
      },
      message(entry, excepted) {
        const { tag, data, position } = entry;
        if (tag === EVENT_TAG && !excepted) return sender.roomEvent(data as string, room, position);
        sender.position(room, position);
        if (excepted || warned) return;
        warned = true;
        if (skipped.has(entry)) return;
        skipped.add(entry);
        const name = JSON.stringify(room);
        raw.log.warn(`skipped a message of room ${name}: peers get only a broadcaster's events`);
      },
    };
  }
}
