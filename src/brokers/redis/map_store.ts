import { Coalescer } from "../../util/coalescer.ts";
import type { Listening } from "../listening.ts";
import {
  type Budget,
  type ChangeListener,
  costOf,
  MAP_OVERHEAD,
  mapsFull,
  type MapSnapshot,
  type MapStore,
  type MapWrite,
} from "../map_store.ts";
import { CheckedChannels } from "./checked_channels.ts";
import type { BrokerContext } from "./context.ts";
import { MapCommands, type Reading, unpackChanges, unpackEntries } from "./map_commands.ts";
import { MapWriter } from "./map_writer.ts";

/** Maps in Redis. It holds the writes that are on their way, and a copy of this node's owned ones. */
export class RedisMapStore implements MapStore {
  readonly #context: BrokerContext;
  readonly #channels: CheckedChannels;
  readonly #budget: Budget;
  readonly #writers = new Map<string, MapWriter>();
  readonly #lists = new Coalescer((name) => this.#read(name, (commands) => commands.entries()));

  constructor(context: BrokerContext, maxBytes: number) {
    this.#context = context;
    this.#channels = new CheckedChannels(context);
    this.#budget = { limit: maxBytes, used: 0 };
  }

  async set(name: string, write: MapWrite): Promise<void> {
    const { used, limit } = this.#budget;
    if (used + costOf(write.key, write.json) > limit) throw mapsFull("set", limit);
    await this.#writer(name).set(write);
  }

  delete(name: string, key: string): Promise<boolean> {
    // Deleting is how room is made, so it has as much again before it is refused.
    const { used, limit } = this.#budget;
    if (used > 2 * limit) return Promise.reject(mapsFull("delete", limit));
    return this.#writer(name).delete(key);
  }

  async get(name: string, key: string): Promise<string | undefined> {
    return (await this.#read(name, (commands) => commands.get(key))).text || undefined;
  }

  async read(name: string): Promise<MapSnapshot> {
    const { version, text } = await this.#lists.get(name);
    return { version, entries: unpackEntries(text) };
  }

  async version(name: string): Promise<number> {
    const { version } = await this.#read(name, (commands) => commands.check());
    // Reports come on the other connection. Without this, a late one would be taken for lost.
    await this.#context.subscriptions.flush(new MapCommands(this.#context, name).channel);
    return version;
  }

  listen(name: string, listener: ChangeListener): Listening {
    const { channel } = new MapCommands(this.#context, name);
    return this.#channels.listen(channel, (payload) => {
      const report = unpackChanges(payload);
      if (!report) return;
      this.#channels.checkAfter(channel, report.due);
      listener.changed(report);
    }, () => listener.resync());
  }

  async close(): Promise<void> {
    await Promise.all(this.#writers.values().map((writer) => writer.close()));
  }

  async #read(name: string, read: (commands: MapCommands) => Promise<Reading>): Promise<Reading> {
    await this.#writers.get(name)?.settled();
    const commands = new MapCommands(this.#context, name);
    const reading = await this.#channels.retrying(commands.channel, read(commands));
    this.#channels.checkAfter(commands.channel, reading.due);
    return reading;
  }

  #writer(name: string): MapWriter {
    const found = this.#writers.get(name);
    if (found) return found;
    const cost = name.length + MAP_OVERHEAD;
    const commands = new MapCommands(this.#context, name);
    const writer = new MapWriter(commands, this.#context.upkeep, this.#budget, () => {
      if (this.#writers.delete(name)) this.#budget.used -= cost;
    });
    this.#writers.set(name, writer);
    this.#budget.used += cost;
    return writer;
  }
}
