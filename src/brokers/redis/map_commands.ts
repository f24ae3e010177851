/** The calls of the maps' script, and the text that goes to and fro. */

import type { Buffer } from "node:buffer";
import { detach } from "../detach.ts";
import type { MapChanges, MapLimits } from "../map_store.ts";
import type { BrokerContext } from "./context.ts";
import type { Lua } from "./lua.ts";
import { MAP_UPKEEP, MAP_WRITE } from "./map_script.ts";

/** A map of up to this size is listed at the first asking. A larger one tells its size instead. */
const SMALL_MAP_BYTES = 4096;

/** One step of a batch. */
export interface Operation {
  /** `release` deletes only the owner's entry. `restore` writes over none but this node's. */
  readonly kind: "set" | "delete" | "release" | "restore";
  readonly key: string;
  readonly json?: string;
  /** `node.connection`. */
  readonly owner?: string;
  readonly ttl?: number;
}

/** A node's lease on a map, as of one call. */
export interface LeaseCall {
  readonly node: string;
  readonly call: number;
  /** The last call that Redis must have a record of. */
  readonly answered: number;
}

export interface WriteResult {
  /** A character for each operation: `1` did it, `0` had no need, `k` and `b` met a limit. */
  readonly outcomes: string;
  /** False if Redis has lost some of what this node wrote under its lease. */
  readonly whole: boolean;
  /** How many entries the lease has. */
  readonly owned: number;
}

export interface Reading {
  readonly text: string;
  readonly version: number;
  /** How long it is until something expires, or -1. */
  readonly due: number;
}

export class MapCommands {
  readonly channel: string;
  /** In milliseconds. */
  readonly lease: number;
  readonly #context: BrokerContext;
  readonly #keys: string[];

  constructor(context: BrokerContext, name: string) {
    const layout = context.layout.ofKind("map");
    this.#context = context;
    this.lease = context.lease;
    this.#keys = layout.keys(name, ["entries", "deadlines"]);
    this.channel = layout.channel(name, "changes");
  }

  async write(
    operations: readonly Operation[],
    lease: LeaseCall | undefined,
    limits?: MapLimits,
  ): Promise<WriteResult> {
    const script = operations.some(({ json }) => json !== undefined) ? MAP_WRITE : MAP_UPKEEP;
    const [outcomes, whole, owned] = await this.#run("write to a map", script, "write", [
      lease?.node ?? "",
      lease?.answered ?? 0,
      lease?.call ?? 0,
      operations.map(packOperation).join("\n"),
      limits?.maxKeys ?? 0,
      limits?.maxBytes ?? 0,
    ]);
    return { outcomes: String(outcomes), whole: whole === 1, owned };
  }

  /** The entries that Redis has under this node's lease. */
  async owned(node: string): Promise<Required<Omit<Operation, "kind">>[]> {
    const { text } = await this.#list("owned", node);
    return lines(text).map((line) => {
      const [prefix, owner, ttl] = /^(\S+) (\d+) /.exec(line)!;
      const [key, json] = unpackEntry(line.slice(prefix.length));
      return { key, json: json!, owner, ttl: Number(ttl) || Infinity };
    });
  }

  /** Its text is for `unpackEntries`. */
  entries(): Promise<Reading> {
    return this.#list("read", "");
  }

  /** Its text is the value, or empty. */
  get(key: string): Promise<Reading> {
    return this.#read("get", ["", JSON.stringify(key)]);
  }

  check(): Promise<Reading> {
    return this.#read("check", [""]);
  }

  /** Weighs a reply by its size, so that many small maps do not hold up the rooms' reads. */
  async #list(operation: string, node: string): Promise<Reading> {
    const replies = this.#context.replies(this.channel);
    const ifSmall = () => this.#read(operation, [node, `${SMALL_MAP_BYTES}`]);
    const reading = await replies.run(SMALL_MAP_BYTES, ifSmall);
    if (reading.withheld === undefined) return reading;
    return await replies.run(reading.withheld, () => this.#read(operation, [node]));
  }

  /** `withheld` is the size of a list that was not given. */
  async #read(operation: string, args: string[]): Promise<Reading & { withheld?: number }> {
    const reply = await this.#run("read a map", MAP_UPKEEP, operation, args);
    const [text, version, due, withheld] = reply;
    return { text: String(text), version: Number(String(version)), due, withheld };
  }

  #run(action: string, script: Lua, operation: string, args: (string | number)[]) {
    const { commands, lease } = this.#context;
    const all = [operation, this.channel, lease, ...args].map(String);
    type Reply = [Buffer, Buffer | number, number, number?];
    return commands.evaluate<Reply>(action, script, this.#keys, all);
  }
}

/** The key goes as JSON, which has no tabs or newlines and keeps lone surrogates apart. */
function packOperation({ kind, key, json = "", owner = "-", ttl = Infinity }: Operation): string {
  return `${kind} ${owner} ${ttl < Infinity ? ttl : 0} ${JSON.stringify(key)}\t${json}`;
}

function lines(text: string): string[] {
  return text === "" ? [] : text.split("\n");
}

function unpackEntry(line: string): [key: string, json: string | undefined] {
  const tab = line.indexOf("\t");
  const json = detach(line.slice(tab + 1));
  return [String(JSON.parse(line.slice(0, tab))), json || undefined];
}

export function unpackEntries(text: string): Map<string, string> {
  return new Map(lines(text).map(unpackEntry) as [string, string][]);
}

/** Reads `previous version due`, and then a change a line. Undefined if it is something else. */
export function unpackChanges(packed: Buffer): MapChanges & { due: number } | undefined {
  const rest = packed.toString().split("\n");
  const header = /^(\d+) (\d+) (-?\d+)$/.exec(rest.shift()!);
  if (!header) return undefined;
  const [, previous, version, due] = header.map(Number);
  try {
    return { previous, version, due, changes: rest.map(unpackEntry) };
  } catch {
    return undefined;
  }
}
