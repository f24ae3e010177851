import type { Connection } from "./dial.ts";
import { type ClientEvents, HUB_CLOSED, ReconnectingClient } from "./reconnecting_client.ts";
import type { Endpoint, Settings } from "./settings.ts";
import type { SlotMap } from "./slot_map.ts";
import { type Purpose, SWITCHED, type Topology } from "./topology.ts";

/** A hub's connections for one purpose: one to the primary, or one to each that a Cluster has. */
export class Clients {
  /** The only client, unless it finds a Cluster. */
  readonly entry: ReconnectingClient;
  readonly #settings: Settings;
  readonly #topology: Topology;
  readonly #purpose: Purpose;
  readonly #events: ClientEvents;
  readonly #nodes = new Map<string, ReconnectingClient>();
  readonly #closing = new Set<Promise<void>>();
  readonly #unwatch: () => Promise<void>;
  #slots: SlotMap | undefined;
  #closed = false;

  constructor(
    settings: Settings,
    topology: Topology,
    purpose: Purpose,
    events: ClientEvents & { moved(slots: ReadonlySet<number>): void },
  ) {
    this.#settings = settings;
    this.#topology = topology;
    this.#purpose = purpose;
    this.#events = events;
    this.entry = new ReconnectingClient(settings, purpose, topology.entry(purpose), {
      ...events,
      up: (connection, first) => this.#entered(connection, first),
    });
    this.#unwatch = topology.watch({
      switched: () => this.#leaveOldPrimary(),
      moved: (slots) => {
        if (this.#closed || !this.#slots) return;
        this.#retireIdle(this.#slots);
        events.moved(slots);
      },
    });
  }

  /** The Cluster's map, once `entry` has found one. Calls then go to `node`. */
  get slots(): SlotMap | undefined {
    return this.#slots;
  }

  get all(): ReconnectingClient[] {
    return this.#slots ? [...this.#nodes.values()] : [this.entry];
  }

  node(endpoint: Endpoint): ReconnectingClient {
    let node = this.#nodes.get(endpoint.address);
    if (!node) {
      const target = this.#topology.node(this.#purpose, endpoint);
      node = new ReconnectingClient(this.#settings, this.#purpose, target, this.#events);
      this.#nodes.set(endpoint.address, node);
      if (this.#closed) this.#retire(node, HUB_CLOSED);
    }
    return node;
  }

  async close(): Promise<void> {
    // The commands that wait for `entry` may yet turn out to be for a Cluster's nodes.
    await this.entry.close();
    this.#closed = true;
    for (const node of this.#nodes.values()) this.#retire(node, HUB_CLOSED);
    await Promise.all([...this.#closing]);
    await this.#unwatch();
  }

  #entered(connection: Connection, first: boolean): void {
    this.#slots = this.#topology.slots;
    if (!this.#slots) return this.#events.up?.(connection, first);
    // After the calls that were waiting for it have gone on to the nodes.
    queueMicrotask(() => this.#retire(this.entry, HUB_CLOSED));
  }

  #leaveOldPrimary(): void {
    if (this.entry.connection) this.entry.reconnect(SWITCHED);
  }

  #retireIdle(slots: SlotMap): void {
    for (const [address, node] of this.#nodes) {
      if (slots.servesAny(address)) continue;
      this.#nodes.delete(address);
      this.#retire(node, `Redis at ${address} no longer serves a slot`);
    }
  }

  #retire(client: ReconnectingClient, why: string): void {
    const closing = client.close(why).then(() => void this.#closing.delete(closing));
    this.#closing.add(closing);
  }
}
