import { type Connection, dial, type Greeting, Unusable } from "./dial.ts";
import type { Target } from "./reconnecting_client.ts";
import { Sentinels } from "./sentinels.ts";
import { checkPrimary, checkServer, checkStillPrimary } from "./server_checks.ts";
import { evictingPolicy, identify, reidentify } from "./server_info.ts";
import type { Endpoint, Settings } from "./settings.ts";
import { SlotMap } from "./slot_map.ts";

export const SWITCHED = "the sentinels name another primary";

export type Purpose = "commands" | "subscriptions";

export interface TopologyWatcher {
  /** The sentinels name another primary. */
  switched(): void;
  /** These slots of a Cluster have new owners. */
  moved(slots: ReadonlySet<number>): void;
}

/** Where one hub's data is: on one Redis, on the primary that sentinels name, or on a Cluster. */
export class Topology {
  readonly #settings: Settings;
  readonly #sentinels: Sentinels | undefined;
  readonly #watchers = new Set<TopologyWatcher>();
  #slots: SlotMap | undefined;
  #warned = false;

  constructor(settings: Settings) {
    this.#settings = settings;
    if (settings.sentinel === undefined) return;
    this.#sentinels = new Sentinels(settings, settings.sentinel, () => {
      for (const watcher of this.#watchers) watcher.switched();
    });
  }

  /** Set once a connection to `entry` has found a Cluster. */
  get slots(): SlotMap | undefined {
    return this.#slots;
  }

  /** Returns the way to stop. The topology closes with its last watcher. */
  watch(watcher: TopologyWatcher): () => Promise<void> {
    this.#watchers.add(watcher);
    return async () => {
      if (!this.#watchers.delete(watcher) || this.#watchers.size > 0) return;
      this.#slots?.close();
      await this.#sentinels?.close();
    };
  }

  /** What the options lead to: the primary, or any node of a Cluster. */
  entry(purpose: Purpose): Target {
    const { seeds, timeout, sentinel } = this.#settings;
    const sentinels = this.#sentinels;
    const greet = this.#greetPrimary(purpose);
    if (!sentinels) {
      const greetSeed: Greeting = (connection, server) => {
        if (server.mode === "cluster") return this.#greetCluster(connection, server);
        if (seeds.length === 1 || server.mode === "sentinel") return greet(connection, server);
        throw new Unusable('"url" lists several servers, and they are not a Cluster');
      };
      return {
        name: `Redis at ${seeds.map(({ address }) => address).join(", ")}`,
        open: (signal) => dial(this.#slots?.contacts() ?? seeds, greetSeed, { signal, timeout }),
        check,
      };
    }
    return {
      get name() {
        return `Redis "${sentinel}"${sentinels.address ? ` at ${sentinels.address}` : ""}`;
      },
      async open(signal) {
        const connection = await dial([await sentinels.primary()], greet, { signal, timeout });
        sentinels.report(true);
        return connection;
      },
      check(connection) {
        // The switch may have come while this connection was being made.
        if (connection.endpoint.address === sentinels.address) return check(connection);
        throw new Unusable(SWITCHED);
      },
      failed: () => sentinels.report(false),
    };
  }

  /** One primary of a Cluster. */
  node(purpose: Purpose, endpoint: Endpoint): Target {
    const { timeout } = this.#settings;
    return {
      name: `Redis at ${endpoint.address}`,
      open: (signal) => dial([endpoint], this.#greetPrimary(purpose), { signal, timeout }),
      check,
      failed: () => this.#slots?.refresh(),
    };
  }

  #greetPrimary(purpose: Purpose): Greeting {
    return async (connection, server) => {
      checkPrimary(server);
      await checkServer(connection.client, server);
      if (purpose !== "commands") return;
      if (await identify(connection.client) && !this.#warned) {
        await this.#warnOfEviction(connection);
      }
    };
  }

  readonly #greetCluster: Greeting = async (connection, server) => {
    await checkServer(connection.client, server);
    const ranges = await SlotMap.read(connection);
    if (ranges.length === 0) throw new Unusable("it is in cluster mode, and no slot is served");
    if (this.#watchers.size === 0) return;
    this.#slots ??= new SlotMap(this.#settings, connection.endpoint, ranges, (slots) => {
      for (const watcher of this.#watchers) watcher.moved(slots);
    });
  };

  async #warnOfEviction({ client, endpoint }: Connection): Promise<void> {
    const policy = await evictingPolicy(client);
    if (!policy || this.#warned) return;
    this.#warned = true;
    this.#settings.log.warn(
      `Redis at ${endpoint.address} has maxmemory-policy ${policy}, so when it is full it may ` +
        "evict what the hub keeps there, which readers see as gaps. Prefer noeviction",
    );
  }
}

async function check({ client }: Connection): Promise<void> {
  await checkStillPrimary(client);
  await reidentify(client);
}
