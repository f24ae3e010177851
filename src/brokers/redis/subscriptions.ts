import type { Buffer } from "node:buffer";
import { detached } from "../../gateway/context.ts";
import { DONE, ignore } from "../../util/promises.ts";
import { after, type Timer } from "../../util/timers.ts";
import type { Listening } from "../broker.ts";
import { Batcher } from "./batcher.ts";
import { codeOf } from "./client.ts";
import { Clients } from "./clients.ts";
import type { Connection } from "./dial.ts";
import type { ReconnectingClient } from "./reconnecting_client.ts";
import { checkStillPrimary } from "./server_checks.ts";
import type { Settings } from "./settings.ts";
import { type Affected, backOff, hashTag, isRedirect, slotOf } from "./slots.ts";
import { Subscriber } from "./subscriber.ts";
import type { Topology } from "./topology.ts";

type Handler = (payload: Buffer) => void;

const BATCH = 1000;
const MIN_RETRY_DELAY = 250;
const MAX_RETRY_DELAY = 2000;

/**
 * Listens to channels. Whatever keeps Redis from having the subscriptions that are wanted, be it a
 * lost connection, a refusal or a moved slot, they are asked for again until it has them.
 */
export class Subscriptions {
  readonly #timeout: number;
  readonly #clients: Clients;
  readonly #handlers = new Map<string, Handler>();
  /** One for each connection that is up and has been used. */
  readonly #subscribers = new Map<ReconnectingClient, Subscriber>();
  /** The client loses track of a channel whose changes overlap, so each waits for the last. */
  readonly #changes = new Map<string, Promise<void>>();
  /** Channels that Redis may not have as they are wanted. */
  readonly #unsettled = new Set<string>();
  /** The hash tags of channels that are back, and have not been reported. */
  readonly #resubscribed: Batcher<string>;
  #repairTimer: Timer;
  #closed = false;

  /** `onResubscribed` is told which channels may have missed messages, by their hash tags. */
  constructor(
    settings: Settings,
    onResubscribed: (affected: Affected) => void,
    topology: Topology,
  ) {
    this.#timeout = settings.timeout;
    this.#resubscribed = new Batcher((tags) => onResubscribed((name) => tags.has(hashTag(name))));
    this.#clients = new Clients(settings, topology, "subscriptions", {
      up: () => this.#repairIn(0),
      down: () => this.#forgetLost(),
      check: async (connection) => await this.#subscriberOf(connection)?.audit(),
      moved: (slots) => {
        this.#unsettle([...this.#handlers.keys()].filter((channel) => slots.has(slotOf(channel))));
      },
    });
  }

  listen(channel: string, handler: Handler): Listening {
    this.#handlers.set(channel, handler);
    const ready = this.#change([channel], () => this.#subscribe([channel]));
    const stop = () => {
      this.#handlers.delete(channel);
      return this.#change([channel], () => this.#unsubscribe(channel)).catch(ignore);
    };
    return { ready, stop };
  }

  /** Does not wait for the connection's own next check to find the same. */
  leaveReplica(): void {
    const { slots, entry } = this.#clients;
    if (!slots && entry.connection) entry.call("listen", checkStillPrimary).catch(ignore);
  }

  /** Resolves once all that Redis had sent on the channel has been handled, or is lost. */
  async flush(channel?: string): Promise<void> {
    const { slots, all } = this.#clients;
    const owner = channel && slots?.owner(slotOf(channel)).address;
    const serves = (node: ReconnectingClient) =>
      !owner || node.connection?.endpoint.address === owner ||
      this.#subscribers.get(node)?.channels.has(channel);
    await Promise.all(all.filter(serves).map((node) => node.flush()));
  }

  close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#repairTimer);
    this.#resubscribed.close();
    return this.#clients.close();
  }

  /** On a Cluster, the channels are of one slot. */
  async #subscribe(channels: string[]): Promise<void> {
    const { entry } = this.#clients;
    if (!this.#clients.slots && !entry.connection) await entry.whenUp("subscribe", () => DONE);
    const { slots } = this.#clients;
    const deadline = performance.now() + this.#timeout;
    for (let attempts = 1;; attempts++) {
      const owner = slots?.owner(slotOf(channels[0]));
      const node = owner ? this.#clients.node(owner) : entry;
      const connection = node.connection;
      let redirect: Error | undefined;
      try {
        redirect = await node.call("subscribe", () => this.#add(node, channels));
      } catch (error) {
        // Losing a connection is no reason to fail a join, if the next one is being made already.
        const lost = connection && connection !== node.connection;
        if (lost && (slots || node.hopeful) && performance.now() < deadline) continue;
        throw error;
      }
      if (!redirect) return;
      slots!.redirected(owner!, redirect);
      if (performance.now() > deadline) throw node.failure("subscribe", redirect);
      await backOff(attempts);
    }
  }

  /** Resolves to the Cluster's redirect, if there is one. */
  async #add(node: ReconnectingClient, channels: string[]): Promise<Error | undefined> {
    const subscriber = this.#subscribers.get(node) ?? this.#newSubscriber(node);
    try {
      await subscriber.add(channels);
    } catch (error) {
      if (this.#clients.slots && isRedirect(error)) return error;
      throw error;
    }
    if (subscriber.connection !== node.connection) throw new Error("the connection was lost");
    for (const other of this.#subscribers.values()) {
      if (other !== subscriber) { for (const channel of channels) other.abandon(channel); }
    }
  }

  async #unsubscribe(channel: string): Promise<void> {
    for (const [node, subscriber] of [...this.#subscribers]) {
      if (!subscriber.channels.has(channel)) continue;
      await node.call("unsubscribe", () =>
        subscriber.remove(channel).catch((error) => {
          if (codeOf(error) !== "MOVED") throw error;
          subscriber.abandon(channel);
        }));
    }
  }

  #newSubscriber(node: ReconnectingClient): Subscriber {
    const { slots } = this.#clients;
    const subscriber = new Subscriber(node.connection!, slots !== undefined, {
      message: (payload, channel) => this.#handlers.get(channel.toString("latin1"))?.(payload),
      moved: (channel) => this.#unsettle([channel]),
      doubt: () => slots?.refresh(),
    });
    this.#subscribers.set(node, subscriber);
    return subscriber;
  }

  #subscriberOf(connection: Connection): Subscriber | undefined {
    return this.#subscribers.values().find((subscriber) => subscriber.connection === connection);
  }

  #forgetLost(): void {
    for (const [node, { connection, channels }] of this.#subscribers) {
      if (connection === node.connection) continue;
      this.#subscribers.delete(node);
      this.#unsettle(channels);
    }
  }

  #unsettle(channels: Iterable<string>): void {
    for (const channel of channels) this.#unsettled.add(channel);
    this.#repairIn(0);
  }

  #repairIn(delay: number): void {
    if (this.#closed || this.#unsettled.size === 0) return;
    if (this.#repairTimer !== undefined && delay > 0) return;
    clearTimeout(this.#repairTimer);
    this.#repairTimer = detached(() => after(delay, () => this.#repair()));
  }

  #repair(): void {
    this.#repairTimer = undefined;
    const { slots, entry } = this.#clients;
    // The next connection starts the next repair.
    if (!slots && !entry.connection) return;
    const groups = new Map<number, string[]>();
    let count = 0;
    for (const channel of this.#unsettled) {
      if (this.#changes.has(channel)) continue;
      this.#unsettled.delete(channel);
      if (this.#handlers.has(channel)) {
        const group = slots ? slotOf(channel) : Math.floor(count++ / BATCH);
        groups.get(group)?.push(channel) ?? groups.set(group, [channel]);
      } else {
        this.#change([channel], () => this.#unsubscribe(channel)).catch(ignore);
      }
    }
    for (const group of groups.values()) {
      this.#change(group, () => this.#resubscribe(group)).catch(ignore);
    }
  }

  async #resubscribe(channels: string[]): Promise<void> {
    try {
      await this.#subscribe(channels);
    } catch (error) {
      if (channels.length === 1 || !String(error).includes("refused: NOPERM")) throw error;
      // One forbidden channel must not keep the others out.
      const each = channels.map((channel) =>
        this.#resubscribe([channel]).catch(() => this.#unsettled.add(channel))
      );
      return void await Promise.all(each);
    }
    for (const channel of channels) this.#resubscribed.add(hashTag(channel));
  }

  /** A change that fails is left to the repairs. Of several channels, none may be changing. */
  #change(channels: string[], change: () => Promise<void>): Promise<void> {
    const result = this.#changes.get(channels[0])?.then(change) ?? change();
    const finish = (failed: boolean) => {
      for (const channel of channels) {
        if (failed) this.#unsettled.add(channel);
        if (this.#changes.get(channel) === settled) this.#changes.delete(channel);
      }
      // The more there is to ask for again, the less often.
      this.#repairIn(Math.min(MIN_RETRY_DELAY + this.#unsettled.size, MAX_RETRY_DELAY));
    };
    const settled = result.then(() => finish(false), () => finish(true));
    for (const channel of channels) this.#changes.set(channel, settled);
    return result;
  }
}
