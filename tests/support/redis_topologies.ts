/** A real Cluster and a real Sentinel set, made of `redis-server` processes on loopback. */

import assert from "node:assert/strict";
import { eventually, freePort, type RedisOptions, type RedisServer, startRedis } from "./redis.ts";

const SLOTS = 16384;

function replication({ password }: RedisOptions): string[] {
  return ["--repl-diskless-sync-delay", "0", ...(password ? ["--masterauth", password] : [])];
}

async function synced(primary: RedisServer, replica: RedisServer): Promise<void> {
  await eventually(async () => {
    assert.match(await replica.command<string>("INFO", "replication"), /master_link_status:up/);
  });
  // After the first copy, the stream of writes can take another second to start.
  assert.deepEqual(await primary.commands(["FLUSHALL"], ["WAIT", 1, 30_000]), ["OK", 1]);
}

export interface ClusterOptions extends RedisOptions {
  /** Gives the first primary a replica, and makes the nodes quick to notice a failure. */
  replica?: boolean;
}

/** Three primaries, each with a third of the slots. */
export class RedisCluster implements AsyncDisposable {
  /** The primaries, then the replica if there is one. */
  readonly nodes: RedisServer[] = [];
  readonly #stack = new AsyncDisposableStack();
  readonly #ids = new Map<RedisServer, string>();

  static async start(options: ClusterOptions = {}): Promise<RedisCluster> {
    const cluster = await RedisCluster.launch(options);
    try {
      await cluster.ready();
      if (options.replica) await cluster.#replicate();
      return cluster;
    } catch (error) {
      await cluster[Symbol.asyncDispose]();
      throw error;
    }
  }

  /** Starts the nodes, but does not wait the two seconds for which they refuse commands. */
  static async launch(options: ClusterOptions = {}): Promise<RedisCluster> {
    const cluster = new RedisCluster();
    try {
      for (let i = 0; i < (options.replica ? 4 : 3); i++) await cluster.#add(i, options);
      return cluster;
    } catch (error) {
      await cluster[Symbol.asyncDispose]();
      throw error;
    }
  }

  get urls(): string[] {
    return this.nodes.map(({ url }) => url);
  }

  /** Resolves when every running node serves, and knows all the others. */
  async ready(): Promise<void> {
    await eventually(async () => {
      for (const info of await this.everywhere<string>("CLUSTER", "INFO")) {
        assert.match(info, new RegExp(`cluster_state:ok[^]*known_nodes:${this.nodes.length}\\b`));
      }
    });
  }

  /** Runs a command on every running node. */
  everywhere<T = unknown>(...args: (string | number)[]): Promise<T[]> {
    const running = this.nodes.filter((node) => node.running);
    return Promise.all(running.map((node) => node.command<T>(...args)));
  }

  slotOf(key: string): Promise<number> {
    return this.nodes.find((node) => node.running)!.command("CLUSTER", "KEYSLOT", key);
  }

  /** The node that says that it serves the slot. */
  async owner(slot: number): Promise<RedisServer> {
    for (const node of this.nodes.filter((node) => node.running)) {
      const ranges = await node.command<[number, number, [string, number, string]][]>(
        "CLUSTER",
        "SLOTS",
      );
      const range = ranges.find(([first, last]) => first <= slot && slot <= last);
      if (range?.[2][2] === this.#ids.get(node)) return node;
    }
    throw new Error(`No running node serves slot ${slot}`);
  }

  /** Moves a slot as `redis-cli` does, but a key at a time, with `between` after each step. */
  async move(slot: number, to: RedisServer, between = async () => {}): Promise<void> {
    const from = await this.owner(slot);
    await to.command("CLUSTER", "SETSLOT", slot, "IMPORTING", this.#ids.get(from)!);
    await from.command("CLUSTER", "SETSLOT", slot, "MIGRATING", this.#ids.get(to)!);
    while (true) {
      await between();
      const [key] = await from.command<string[]>("CLUSTER", "GETKEYSINSLOT", slot, 1);
      if (key === undefined) break;
      await from.command("MIGRATE", "127.0.0.1", to.port, key, 0, 5000);
    }
    for (const node of new Set([to, from, ...this.nodes.slice(0, 3)])) {
      await node.command("CLUSTER", "SETSLOT", slot, "NODE", this.#ids.get(to)!);
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#stack.disposeAsync();
  }

  async #add(index: number, options: ClusterOptions): Promise<void> {
    const bus = freePort();
    const args = [
      ...["--cluster-enabled", "yes", "--cluster-port", String(bus)],
      ...(options.replica ? ["--cluster-node-timeout", "1000"] : []),
      ...["--cluster-replica-validity-factor", "0", ...replication(options)],
      ...options.args ?? [],
    ];
    const node = this.#stack.use(await startRedis({ ...options, args }));
    this.#ids.set(node, await node.command("CLUSTER", "MYID"));
    await node.command("CLUSTER", "SET-CONFIG-EPOCH", index + 1);
    if (index < 3) {
      const [first, next] = [index, index + 1].map((i) => Math.round(i * SLOTS / 3));
      await node.command("CLUSTER", "ADDSLOTSRANGE", first, next - 1);
    }
    for (const other of this.nodes) {
      await other.command("CLUSTER", "MEET", "127.0.0.1", node.port, bus);
    }
    this.nodes.push(node);
  }

  async #replicate(): Promise<void> {
    const [primary, , , replica] = this.nodes;
    await eventually(() => replica.command("CLUSTER", "REPLICATE", this.#ids.get(primary)!));
    await synced(primary, replica);
    // The others vote only for a replica that they know as one.
    await eventually(async () => {
      for (const nodes of await this.everywhere<string>("CLUSTER", "NODES")) {
        assert.match(nodes, /slave/);
      }
    });
  }
}

/** A primary, its replica and sentinels, any one of which may start a failover. */
export class SentinelSet implements AsyncDisposable {
  readonly name = "main";
  /** The first primary, then its replica. */
  readonly servers: RedisServer[] = [];
  readonly sentinels: RedisServer[] = [];
  readonly #stack = new AsyncDisposableStack();

  static async start(
    options: RedisOptions & { sentinelPassword?: string; count?: number } = {},
  ): Promise<SentinelSet> {
    const set = new SentinelSet();
    try {
      await set.#start(options, options.sentinelPassword, options.count ?? 1);
      return set;
    } catch (error) {
      await set[Symbol.asyncDispose]();
      throw error;
    }
  }

  get urls(): string[] {
    return this.sentinels.map(({ url }) => url);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#stack.disposeAsync();
  }

  async #start(options: RedisOptions, password: string | undefined, count: number): Promise<void> {
    const args = [...replication(options), ...options.args ?? []];
    const primary = this.#stack.use(await startRedis({ ...options, args }));
    const follow = ["--replicaof", `127.0.0.1 ${primary.port}`];
    const replica = this.#stack.use(await startRedis({ ...options, args: [...args, ...follow] }));
    this.servers.push(primary, replica);
    await synced(primary, replica);
    const sentinel = [
      `sentinel monitor ${this.name} 127.0.0.1 ${primary.port} 1`,
      `sentinel down-after-milliseconds ${this.name} 1000`,
      `sentinel failover-timeout ${this.name} 2000`,
      ...options.password ? [`sentinel auth-pass ${this.name} "${options.password}"`] : [],
    ];
    for (let i = 0; i < count; i++) {
      this.sentinels.push(this.#stack.use(await startRedis({ password, sentinel })));
    }
    await eventually(async () => {
      for (const each of this.sentinels) {
        const replicas = await each.command<string[][]>("SENTINEL", "REPLICAS", this.name);
        assert.match(replicas.join(), /flags,slave,.*master-link-status,ok/);
      }
    });
  }
}
