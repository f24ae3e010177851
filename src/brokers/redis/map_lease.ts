import type { Lifetime } from "../../gateway/lifetime.ts";
import { randomId } from "../../util/random_id.ts";
import { type Budget, costOf, type MapLimits } from "../map_store.ts";
import type { MapCommands, Operation, WriteResult } from "./map_commands.ts";

/** Releases and restores go in calls of about this cost. */
const CHUNK_BYTES = 512 * 1024;

interface Owned {
  readonly owner: string;
  json: string;
  /** By `performance.now()`. */
  expires: number;
  unhook?: () => void;
}

/**
 * One node's owned entries in one map. It keeps a copy of them, to release each when its connection
 * ends and to put them back if Redis loses them. Only one of its calls may be under way at a time.
 */
export class MapLease {
  /** New for each lease, so that entries of an earlier one that Redis brings back just lapse. */
  readonly #node = randomId();
  readonly #commands: MapCommands;
  readonly #budget: Budget;
  readonly #wake: () => void;
  readonly #names = new WeakMap<Lifetime, string>();
  /** The connections that have written, by name. `tend` drops those that have ended. */
  readonly #owners = new Map<string, Lifetime>();
  readonly #entries = new Map<string, Owned>();
  #releases: Operation[] = [];
  #connections = 0;
  #calls = 0;
  #answered = 0;
  /** Redis may hold other entries under this lease than these. */
  #unsure = false;
  /** When a write last had no answer. */
  #failedAt = -Infinity;

  /** `wake` asks for a call of `tend`. */
  constructor(commands: MapCommands, budget: Budget, wake: () => void) {
    this.#commands = commands;
    this.#budget = budget;
    this.#wake = wake;
  }

  /** Whether it can be dropped. What Redis may still hold under it then lapses. */
  get isEmpty(): boolean {
    const lapsed = performance.now() - this.#failedAt > this.#commands.lease;
    const awaited = this.#unsure && (this.#owners.size > 0 || !lapsed);
    return this.#entries.size === 0 && this.#releases.length === 0 && !awaited;
  }

  nameOf(owner: Lifetime): string {
    let name = this.#names.get(owner);
    if (!name) {
      this.#names.set(owner, name = `${this.#node}.${this.#connections++}`);
      this.#owners.set(name, owner);
    }
    return name;
  }

  /** Sends a batch, which renews the lease, and notes what it did to this node's entries. */
  async write(operations: readonly Operation[], limits?: MapLimits): Promise<WriteResult> {
    const result = await this.#send(operations, this.#answered, limits);
    operations.forEach((operation, i) => {
      if (operation.kind === "delete") this.#forget(operation.key);
      else if (result.outcomes[i] === "1") this.#keep(operation);
    });
    if (!result.whole) this.#wake();
    return result;
  }

  /**
   * Renews the lease, releases what is due, and compares notes with Redis if they may differ.
   * Entries that other nodes have written over, or that have expired, are looked for if `thorough`.
   */
  async tend(thorough: boolean): Promise<void> {
    for (const [name, owner] of thorough ? this.#owners : []) {
      if (owner.ending) this.#owners.delete(name);
    }
    const { whole, owned } = await this.#sendAll(this.#releases.splice(0));
    const expected = this.#entries.size + this.#releases.length;
    if (!whole || this.#unsure || (thorough && owned !== expected)) await this.#compare(whole);
  }

  /** Has the next `tend` release everything, as if every owner had ended. */
  releaseAll(): void {
    this.#owners.clear();
    for (const key of this.#entries.keys()) this.#release(key);
  }

  /** If Redis has lost nothing, it is right. If it has, this node is. */
  async #compare(whole: boolean): Promise<void> {
    this.#unsure = true;
    const stored = await this.#commands.owned(this.#node);
    // The list is of use only if nothing was lost up to the time that it was made.
    whole &&= (await this.#send([], this.#answered)).whole;
    if (whole) {
      for (const key of this.#entries.keys()) this.#forget(key);
      for (const entry of stored) this.#keep(entry);
    } else {
      const now = performance.now();
      const operations: Operation[] = stored.filter(({ key }) => !this.#entries.has(key))
        .map(({ key, owner }) => ({ kind: "release", key, owner }));
      for (const [key, { owner, json, expires }] of this.#entries) {
        if (expires <= now) continue;
        operations.push({ kind: "restore", key, json, owner, ttl: Math.ceil(expires - now) });
      }
      await this.#sendAll(operations);
      await this.#send([], 0);
    }
    this.#unsure = false;
  }

  async #sendAll(operations: Operation[]): Promise<WriteResult> {
    let chunk: Operation[] = [];
    let bytes = 0;
    for (const operation of operations) {
      if (bytes > CHUNK_BYTES) {
        await this.#send(chunk, this.#answered);
        [chunk, bytes] = [[], 0];
      }
      chunk.push(operation);
      bytes += costOf(operation.key, operation.json ?? "");
    }
    return await this.#send(chunk, this.#answered);
  }

  async #send(operations: readonly Operation[], answered: number, limits?: MapLimits) {
    const call = ++this.#calls;
    try {
      const lease = { node: this.#node, call, answered };
      const result = await this.#commands.write(operations, lease, limits);
      if (result.whole) this.#answered = call;
      return result;
    } catch (error) {
      if (operations.length > 0) [this.#unsure, this.#failedAt] = [true, performance.now()];
      throw error;
    }
  }

  #keep({ key, json = "", owner, ttl = Infinity }: Omit<Operation, "kind">): void {
    const expires = performance.now() + ttl;
    let entry = this.#entries.get(key);
    if (entry && entry.owner === owner) {
      this.#budget.used += json.length - entry.json.length;
      entry.json = json;
      entry.expires = expires;
      return;
    }
    this.#forget(key);
    if (owner === undefined) return;
    this.#entries.set(key, entry = { owner, json, expires });
    this.#budget.used += costOf(key, json);
    const life = this.#owners.get(owner);
    if (life) entry.unhook = life.onEnd(() => this.#release(key));
    else this.#release(key);
  }

  #release(key: string): void {
    this.#releases.push({ kind: "release", key, owner: this.#entries.get(key)!.owner });
    this.#forget(key);
    this.#wake();
  }

  #forget(key: string): void {
    const entry = this.#entries.get(key);
    if (!entry) return;
    entry.unhook?.();
    this.#entries.delete(key);
    this.#budget.used -= costOf(key, entry.json);
  }
}
