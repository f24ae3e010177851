import { ErrorReply } from "@redis/client";
import type { Buffer } from "node:buffer";
import { orRefusal } from "./client.ts";
import { type Connection, Unusable } from "./dial.ts";

export interface SubscriberEvents {
  message(payload: Buffer, channel: Buffer): void;
  /** The Cluster has ended a subscription, as its slot has moved. */
  moved(channel: string): void;
  /** It may have ended some without our hearing of it. */
  doubt(): void;
}

/**
 * The subscriptions of one connection.
 *
 * A Cluster announces a moved slot with an `sunsubscribe` that nobody asked for. If a command is
 * waiting then, the client takes it for that command's reply, and goes on believing in the
 * subscription. So the count is audited, and a connection that has lost track is replaced.
 */
export class Subscriber {
  readonly connection: Connection;
  /** What Redis has confirmed. */
  readonly channels = new Set<string>();
  readonly #sharded: boolean;
  readonly #events: SubscriberEvents;
  /** Channels that have left, but that the client still lists, and so would not ask for again. */
  readonly #stale = new Set<string>();
  #started = 0;
  #finished = 0;
  #failedAudits = 0;
  #auditable: boolean;

  constructor(connection: Connection, sharded: boolean, events: SubscriberEvents) {
    this.connection = connection;
    this.#sharded = this.#auditable = sharded;
    this.#events = events;
    connection.client.on("sharded-channel-moved", (channel: string) => {
      this.#stale.delete(channel);
      this.channels.delete(channel);
      events.moved(channel);
    });
  }

  /** On a Cluster, the channels are of one slot. */
  async add(channels: string[]): Promise<void> {
    if (channels.some((channel) => this.#stale.has(channel))) throw lostTrack();
    const { client } = this.connection;
    const { message } = this.#events;
    await this.#change(
      this.#sharded
        ? client.sSubscribe(channels, message, true)
        : client.subscribe(channels, message, true),
    );
    for (const channel of channels) this.channels.add(channel);
  }

  async remove(channel: string): Promise<void> {
    const { client } = this.connection;
    await this.#change(this.#sharded ? client.sUnsubscribe(channel) : client.unsubscribe(channel));
    this.channels.delete(channel);
  }

  /** The channel's slot is elsewhere now. */
  abandon(channel: string): void {
    if (this.channels.delete(channel)) this.#stale.add(channel);
  }

  /** Rejects if Redis's count of subscriptions stays different from ours. */
  async audit(): Promise<void> {
    const started = this.#started;
    if (!this.#auditable || started > this.#finished) return;
    const reply = await orRefusal(this.connection.client.sendCommand(["CLIENT", "INFO"]));
    const count = /\bssub=(\d+)/.exec(String(reply))?.[1];
    if (count === undefined) {
      this.#auditable = reply instanceof ErrorReply && /^(BUSY|LOADING) /.test(reply.message);
    } else if (started === this.#started) {
      if (Number(count) === this.channels.size) return void (this.#failedAudits = 0);
      // A fresh map usually explains it. It does not if a slot has left and come back.
      if (++this.#failedAudits > 2) throw lostTrack();
      this.#events.doubt();
    }
  }

  #change(change: Promise<void>): Promise<void> {
    this.#started++;
    return change.finally(() => this.#finished++);
  }
}

function lostTrack(): Error {
  return new Unusable("this connection lost track of its subscriptions while slots moved");
}
