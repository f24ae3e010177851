/** Version 1 of what is stored and sent in Redis. docs/redis-layout.md describes it. */

import { Buffer } from "node:buffer";
import type { Data } from "../../gateway/frame.ts";
import { type Draft, Entry, type Position } from "../message.ts";

const VERSION = "v1";
const NEWLINE = 0x0a;

/** The names of the keys and channels of one kind of thing, rooms unless it is said otherwise. */
export class Layout {
  readonly #prefix: string;
  readonly #database: number;
  readonly #kind: string;

  constructor(prefix: string, database: number, kind = "room") {
    this.#prefix = prefix;
    this.#database = database;
    this.#kind = kind;
  }

  ofKind(kind: "hub" | "job" | "map"): Layout {
    return new Layout(this.#prefix, this.#database, kind);
  }

  keys(name: string, parts: readonly string[]): string[] {
    const base = this.#base(this.#kind, name);
    return parts.map((part) => base + part);
  }

  /** Redis's channels ignore the database, so their names carry it. */
  channel(name: string, part: string): string {
    return `${this.#base(this.#kind, name)}${part}@${this.#database}`;
  }

  directChannel(id: string): string {
    return `${this.#base("id", id)}direct@${this.#database}`;
  }

  /** The braces are a hash tag, which keeps all of one name in one slot. */
  #base(kind: string, name: string): string {
    return `${this.#prefix}:${VERSION}:{${kind}:${escape(name)}}:`;
  }
}

/** A message as Redis stores and sends it. */
export class StoredEntry extends Entry {
  /** When it was published, by Redis's clock. */
  readonly time: number;

  constructor(position: Position, draft: Draft, time: number) {
    super(position, draft);
    this.time = time;
  }
}

/** By UTF-16 unit, as UTF-8 would give every lone surrogate the same bytes. */
export function escape(name: string): string {
  return name.replace(/[^\w.:/@-]/g, (unit) => {
    return `%${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}

function kindOf(data: Data): string {
  return typeof data === "string" ? "t" : "b";
}

function toArgument(data: Data): string | Buffer {
  return typeof data === "string" ? data : Buffer.from(data.buffer, data.byteOffset, data.length);
}

function toData(kind: string, packed: Buffer, start: number): Data {
  // Copied, so that a small message does not hold on to the whole chunk that it came in.
  return kind === "t" ? packed.toString("utf8", start) : new Uint8Array(packed.subarray(start));
}

/** The end of an entry's first line, and its data. The script puts the rest in front. */
export function packDraft({ data, tag, except }: Draft): [string, string | Buffer] {
  return [`${kindOf(data)} ${tag} ${except}`, toArgument(data)];
}

/** Reads `epoch offset time kind tag except\ndata`. Undefined if it is something else. */
export function unpackEntry(packed: Buffer): StoredEntry | undefined {
  const end = packed.indexOf(NEWLINE);
  const fields = /^(\w+) (\d{1,15}) (\d+) ([tb]) (\S*) (\w*)$/.exec(
    packed.toString("latin1", 0, end),
  );
  if (!fields) return undefined;
  const [, epoch, offset, time, kind, tag, except] = fields;
  const data = toData(kind, packed, end + 1);
  return new StoredEntry({ epoch, offset: Number(offset) }, { data, tag, except }, Number(time));
}

export function packDirect(data: Data): string | Buffer {
  return typeof data === "string" ? `t${data}` : Buffer.concat([Buffer.from("b"), data]);
}

export function unpackDirect(packed: Buffer): Data {
  return toData(String.fromCharCode(packed[0]), packed, 1);
}

/** Reads `+id\ninfo` or `-id`, where both are JSON. Undefined if it is something else. */
export function unpackChange(packed: Buffer): [id: string, info: string | undefined] | undefined {
  const [id, info] = packed.toString("utf8", 1).split("\n");
  try {
    if (info) JSON.parse(info);
    return [String(JSON.parse(id)), info];
  } catch {
    return undefined;
  }
}
