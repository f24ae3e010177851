import { detached } from "../../gateway/context.ts";
import { byteLength } from "../../gateway/frame.ts";
import { DONE } from "../../util/promises.ts";
import { type Budget, costOf, mapFull, type MapLimits, type MapWrite } from "../map_store.ts";
import type { MapCommands, Operation } from "./map_commands.ts";
import { MapLease } from "./map_lease.ts";
import type { Affected } from "./slots.ts";
import type { Task, Upkeep } from "./upkeep.ts";

/** A batch takes no more once it costs this much, which is at most 2,000 operations. */
const BATCH_BYTES = 512 * 1024;

interface Queued extends Operation {
  json?: string;
  /** The size of the value that it was counted with. */
  readonly room: number;
  readonly result: PromiseWithResolvers<boolean>;
}

class Batch {
  readonly operations: Queued[] = [];
  /** The last operation on each key. */
  readonly last = new Map<string, Queued>();
  readonly settled = Promise.withResolvers<void>();
  limits: MapLimits | undefined;
  bytes = 0;
}

/**
 * One node's writes to one map. One batch is on its way at a time, and what comes meanwhile makes
 * up the next, so a busy map costs a script for each round trip rather than for each write.
 */
export class MapWriter implements Task {
  readonly channel: string;
  readonly #commands: MapCommands;
  readonly #upkeep: Upkeep;
  readonly #budget: Budget;
  readonly #onIdle: () => void;
  readonly #batches: Batch[] = [];
  #lease: MapLease | undefined;
  #tend: "no" | "yes" | "thoroughly" = "no";
  #tendFailure: unknown;
  /** Set until there is nothing left to send. */
  #sending: Promise<void> | undefined;

  /** `onIdle` is called once it holds nothing and has nothing to do. */
  constructor(commands: MapCommands, upkeep: Upkeep, budget: Budget, onIdle: () => void) {
    this.channel = commands.channel;
    this.#commands = commands;
    this.#upkeep = upkeep;
    this.#budget = budget;
    this.#onIdle = onIdle;
  }

  set({ key, json, ttl, owner: life, limits }: MapWrite): Promise<unknown> {
    const owner = life && this.#leased().nameOf(life);
    const batch = this.#open(limits);
    const last = batch.last.get(key);
    // A batch takes effect at once, so nobody could have seen the value that this replaces. A longer
    // one goes by itself, lest it meet a limit and take the earlier write down with it.
    if (last && last.owner === owner && last.ttl === ttl && byteLength(json) <= last.room) {
      last.json = json;
      return last.result.promise;
    }
    return this.#add(batch, { kind: "set", key, json, owner, ttl });
  }

  delete(key: string): Promise<boolean> {
    return this.#add(this.#open(), { kind: "delete", key });
  }

  /** Resolves once Redis has answered, or failed to answer, all that has been asked so far. */
  settled(): Promise<void> | undefined {
    if (this.#sending) return (this.#batches.at(-1) ?? this.#open()).settled.promise;
  }

  /** The upkeep's turn. */
  async run(): Promise<void> {
    this.#wake("thoroughly");
    await this.settled();
    if (this.#tendFailure) throw this.#tendFailure;
  }

  resync(affected: Affected): void {
    if (affected(this.channel)) this.#upkeep.hurry(this);
  }

  async close(): Promise<void> {
    this.#lease?.releaseAll();
    await this.#sending;
    this.#retire();
  }

  #leased(): MapLease {
    if (!this.#lease) this.#upkeep.add(this);
    return this.#lease ??= new MapLease(this.#commands, this.#budget, () => this.#wake("yes"));
  }

  /** The batch that takes the next operation. All of its writes have the same limits. */
  #open(limits?: MapLimits): Batch {
    let batch = this.#batches.at(-1);
    const { maxKeys, maxBytes } = batch?.limits ?? limits ?? {};
    const fits = !limits || (limits.maxKeys === maxKeys && limits.maxBytes === maxBytes);
    if (!batch || !fits || batch.bytes >= BATCH_BYTES) this.#batches.push(batch = new Batch());
    batch.limits ??= limits;
    return batch;
  }

  #add(batch: Batch, operation: Operation): Promise<boolean> {
    const { key, json = "" } = operation;
    const queued = {
      ...operation,
      room: byteLength(json),
      result: Promise.withResolvers<boolean>(),
    };
    const cost = costOf(key, json);
    batch.operations.push(queued);
    batch.last.set(key, queued);
    batch.bytes += cost;
    this.#budget.used += cost;
    this.#start();
    return queued.result.promise;
  }

  #wake(tend: "yes" | "thoroughly"): void {
    if (this.#tend !== "thoroughly") this.#tend = tend;
    this.#start();
  }

  #start(): void {
    // A moment later, so that the writes of one turn go together.
    this.#sending ??= detached(() => DONE.then(() => this.#sendAll()));
  }

  async #sendAll(): Promise<void> {
    let spent = false;
    while (this.#tend !== "no" || this.#batches.length > 0) {
      if (this.#tend !== "no") spent = await this.#tendLease();
      const batch = this.#batches.shift();
      if (!batch) continue;
      if (batch.operations.length > 0) spent = false;
      await this.#send(batch);
    }
    this.#sending = undefined;
    // A lease outlasts its entries until the upkeep's turn, so that connections that come and go
    // do not leave a trail of leases in Redis.
    if (!this.#lease || spent) this.#retire();
  }

  /** Resolves to whether the lease is of no more use. */
  async #tendLease(): Promise<boolean> {
    const thorough = this.#tend === "thoroughly";
    this.#tend = "no";
    this.#tendFailure = undefined;
    await this.#lease?.tend(thorough).catch((error) => {
      this.#tendFailure = error;
      if (!thorough) this.#upkeep.retry(this);
    });
    return thorough && this.#lease?.isEmpty === true;
  }

  async #send(batch: Batch): Promise<void> {
    const { operations, limits } = batch;
    const lease = this.#lease;
    try {
      if (operations.length === 0) return;
      const { outcomes } = await (lease?.write(operations, limits) ??
        this.#commands.write(operations, undefined, limits));
      operations.forEach(({ result }, i) => {
        if (outcomes[i] === "k") result.reject(mapFull("maxKeys", limits!));
        else if (outcomes[i] === "b") result.reject(mapFull("maxBytes", limits!));
        else result.resolve(outcomes[i] === "1");
      });
    } catch (error) {
      // Those behind it fail too, or each would wait out a timeout of its own.
      for (const failed of [batch, ...this.#batches.splice(0)]) {
        for (const { result } of failed.operations) result.reject(error);
        if (failed !== batch) this.#settle(failed);
      }
      if (lease) this.#upkeep.retry(this);
    } finally {
      this.#settle(batch);
    }
  }

  #settle(batch: Batch): void {
    this.#budget.used -= batch.bytes;
    batch.settled.resolve();
  }

  #retire(): void {
    this.#upkeep.delete(this);
    this.#onIdle();
  }
}
