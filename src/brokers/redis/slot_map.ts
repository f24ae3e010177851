import type { Buffer } from "node:buffer";
import { detached } from "../../gateway/context.ts";
import { ignore } from "../../util/promises.ts";
import { after, type Timer } from "../../util/timers.ts";
import { Batcher } from "./batcher.ts";
import { type Connection, dial } from "./dial.ts";
import { discovered, type Endpoint, type Settings } from "./settings.ts";
import { SLOTS } from "./slots.ts";

const MIN_REFRESH_INTERVAL = 250;
const MAX_REFRESH_INTERVAL = 10_000;

type Range = [first: number, last: number, ...nodes: [host: Buffer | null, port: number][]];

/** Which primary of a Cluster serves each slot, as far as this hub knows. */
export class SlotMap {
  readonly #settings: Settings;
  readonly #changed: Batcher<number>;
  readonly #owners: Endpoint[];
  /** Every node, replicas too. Any of them can be asked for the map. */
  #nodes = new Map<string, Endpoint>();
  #timer: Timer;
  #refreshing: AbortController | undefined;
  #wanted = false;
  #refreshedAt = 0;
  #closed = false;

  /** Reads the map from a connection to any node. */
  static read({ client }: Connection): Promise<Range[]> {
    return client.sendCommand<Range[]>(["CLUSTER", "SLOTS"]);
  }

  constructor(
    settings: Settings,
    source: Endpoint,
    ranges: Range[],
    onChange: (slots: ReadonlySet<number>) => void,
  ) {
    this.#settings = settings;
    this.#changed = new Batcher(onChange);
    // A slot that nobody serves is asked of this node, which then says so.
    this.#owners = new Array(SLOTS).fill(source);
    this.#apply(source, ranges);
    this.#schedule();
  }

  owner(slot: number): Endpoint {
    return this.#owners[slot];
  }

  /** Whom to ask. The first varies, so that one that is cut off cannot keep the hub on an old map. */
  contacts(): Endpoint[] {
    const nodes = [...this.#nodes.values()];
    nodes.push(...nodes.splice(0, Math.floor(Math.random() * nodes.length)));
    // The seeds come early, as they are the way back to a Cluster whose nodes have all moved.
    return nodes.toSpliced(2, 0, ...this.#settings.seeds);
  }

  servesAny(address: string): boolean {
    return this.#owners.some((owner) => owner.address === address);
  }

  /** Learns from a redirect that `from` gave. Returns the node to try, if the redirect names one. */
  redirected(from: Endpoint, { message }: Error): Endpoint | undefined {
    const [, code, slot, host, port] = /^(MOVED|ASK) (\d+) (.*):(\d+)$/.exec(message) ?? [];
    if (message.startsWith("CLUSTERDOWN")) this.refresh();
    if (!code) return undefined;
    const node = this.#node(from, host, Number(port));
    if (code === "MOVED" && this.#owners[Number(slot)].address !== node.address) {
      this.#owners[Number(slot)] = node;
      this.#changed.add(Number(slot));
      // Slots seldom move alone.
      this.refresh();
    }
    return node;
  }

  /** Reads the map again soon. */
  refresh(): void {
    if (this.#wanted) return;
    this.#wanted = true;
    if (!this.#refreshing) this.#schedule();
  }

  close(): void {
    this.#closed = true;
    this.#changed.close();
    clearTimeout(this.#timer);
    this.#refreshing?.abort();
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.#closed) return;
    const soon = Math.max(0, this.#refreshedAt + MIN_REFRESH_INTERVAL - performance.now());
    const delay = this.#wanted ? soon : MAX_REFRESH_INTERVAL;
    this.#timer = detached(() => after(delay, () => this.#read()));
  }

  async #read(): Promise<void> {
    const { timeout } = this.#settings;
    const abort = this.#refreshing = new AbortController();
    this.#wanted = false;
    this.#timer = after(timeout, () => abort.abort());
    await dial(this.contacts(), async (connection) => {
      const changed = this.#apply(connection.endpoint, await SlotMap.read(connection));
      for (const slot of changed) this.#changed.add(slot);
    }, { signal: abort.signal, timeout }).then((connection) => connection.close(), ignore);
    this.#refreshing = undefined;
    this.#refreshedAt = performance.now();
    this.#schedule();
  }

  #apply(source: Endpoint, ranges: Range[]): Set<number> {
    const changed = new Set<number>();
    const nodes = new Map<string, Endpoint>();
    for (const [first, last, ...servers] of ranges) {
      const shard = servers.map(([host, port]) => this.#node(source, String(host ?? ""), port));
      for (const node of shard) nodes.set(node.address, node);
      for (let slot = first; slot <= last; slot++) {
        if (this.#owners[slot].address !== shard[0].address) changed.add(slot);
        this.#owners[slot] = shard[0];
      }
    }
    if (nodes.size > 0) this.#nodes = nodes;
    return changed;
  }

  /** A node that does not know its own host is on the one that was asked. */
  #node(source: Endpoint, host: string, port: number): Endpoint {
    return discovered(source, host === "" || host === "?" ? source.host : host, port);
  }
}
