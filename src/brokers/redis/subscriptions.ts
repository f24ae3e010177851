import type { Buffer } from "node:buffer";
import type { Listening } from "../broker.ts";
import type { Client } from "./client.ts";
import { ReconnectingClient } from "./reconnecting_client.ts";
import type { Settings } from "./settings.ts";

type Handler = (payload: Buffer) => void;

const RESUBSCRIBE_BATCH = 1000;

/** The connection that listens to channels, and listens to them again after it is lost. */
export class Subscriptions {
  readonly #redis: ReconnectingClient;
  readonly #onResubscribed: () => void;
  readonly #handlers = new Map<string, Handler>();
  /** The client loses track of a channel whose changes overlap, so each waits for the last. */
  readonly #changes = new Map<string, Promise<void>>();
  /** Set while the channels are not all subscribed on the current connection. */
  #incomplete = false;

  constructor(settings: Settings, onResubscribed: () => void) {
    this.#redis = new ReconnectingClient(settings, "subscriptions", {
      up: (_client, first) => {
        if (!first) this.#resubscribe();
      },
    });
    this.#onResubscribed = onResubscribed;
  }

  listen(channel: string, handler: Handler): Listening {
    this.#handlers.set(channel, handler);
    const subscribe = () => this.#redis.call("subscribe", (client) => this.#add(client, [channel]));
    const ready = this.#change(channel, () => {
      const wasUp = this.#redis.up;
      // Losing a connection is no reason to fail a join, if the next one is being made already.
      return subscribe().catch((error) => {
        if (wasUp && this.#redis.hopeful) return subscribe();
        throw error;
      });
    });
    return { ready, stop: () => this.#stop(channel) };
  }

  /** A replica passes messages on, but late, and its subscribers do not count for `sendTo`. */
  leaveReplica(): void {
    this.#redis.reconnect("it has become a replica");
  }

  /** Resolves once all that Redis had sent on the channel has been handled, or is lost. */
  flush(_channel?: string): Promise<void> {
    return this.#redis.flush();
  }

  /** Finds out a connection that died in silence, and repeats a resubscription that was refused. */
  tick(): void {
    this.#redis.flush();
    if (this.#incomplete && this.#redis.up) this.#resubscribe();
  }

  close(): Promise<void> {
    return this.#redis.close();
  }

  #stop(channel: string): Promise<void> {
    this.#handlers.delete(channel);
    return this.#change(channel, async () => {
      if (this.#redis.up) await this.#redis.call("unsubscribe", (c) => c.unsubscribe(channel));
    }).catch(() => {});
  }

  #resubscribe(): void {
    this.#incomplete = true;
    const channels = [...this.#handlers.keys()];
    const batches: Promise<void>[] = [];
    while (channels.length > 0) {
      const batch = channels.splice(-RESUBSCRIBE_BATCH);
      const done = this.#redis.call("subscribe", (client) => this.#add(client, batch));
      for (const channel of batch) this.#change(channel, () => done).catch(() => {});
      batches.push(done);
    }
    Promise.all(batches).then(() => {
      this.#incomplete = false;
      this.#onResubscribed();
    }, () => {});
  }

  #change(channel: string, change: () => Promise<void>): Promise<void> {
    const result = this.#changes.get(channel)?.then(change) ?? change();
    const forget = () => {
      if (this.#changes.get(channel) === settled) this.#changes.delete(channel);
    };
    const settled = result.then(forget, forget);
    this.#changes.set(channel, settled);
    return result;
  }

  #add(client: Client, channels: string[]): Promise<void> {
    return client.subscribe(channels, this.#dispatch, true);
  }

  readonly #dispatch = (payload: Buffer, channel: Buffer): void => {
    this.#redis.heard();
    this.#handlers.get(channel.toString("latin1"))?.(payload);
  };
}
