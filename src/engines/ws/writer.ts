import { Buffer } from "node:buffer";
import { setImmediate } from "node:timers";
import { giveBack } from "./buffer_pool.ts";

/** Hears how the writes go. */
export interface WriterOwner {
  /** `buffered` has fallen. */
  wrote(): void;
  destroy(): void;
}

/** A place in the order of the chunks, for one that may not be ready. */
interface Slot {
  readonly size: number;
  chunk: Uint8Array | undefined;
}

/** Chunks below this size may be slices of Node's shared pool. */
const POOLED_BYTES = Buffer.poolSize >>> 1;

/** Deno runs 128 operations of a turn at once, and parks the rest, which makes them dearer. */
const WRITES_A_TURN = 100;

/** Gathers what a socket is given during a turn of the event loop, and writes it in one call. */
export class Writer {
  static #due: Writer[] = [];

  static #flushDue(): void {
    const due = Writer.#due.splice(0, WRITES_A_TURN);
    if (Writer.#due.length > 0) setImmediate(Writer.#flushDue);
    for (const writer of due) writer.#flush();
    lastJoin = undefined;
  }

  /** Bytes that the operating system has not taken. It falls with each part of a long write. */
  buffered = 0;
  readonly #conn: Pick<Deno.Conn, "write">;
  readonly #owner: WriterOwner;
  #chunks: Uint8Array[] | undefined;
  /** The rest of the write in progress. */
  #writing: Uint8Array | undefined;
  /** A chunk that is not ready, and those behind it. */
  #slots: Slot[] | undefined;
  /** Goes back to the pool when the next write is done. */
  #borrowed: Buffer | undefined;
  #isStopped = false;

  constructor(conn: Pick<Deno.Conn, "write">, owner: WriterOwner) {
    this.#conn = conn;
    this.#owner = owner;
  }

  /** Whether a new chunk would wait for more than the end of the turn. */
  get isBlocked(): boolean {
    return this.#writing !== undefined || this.#slots !== undefined;
  }

  /** Takes bytes, which must not change afterwards. */
  add(chunk: Uint8Array): void {
    if (chunk.length === 0) return;
    this.buffered += chunk.length;
    // Behind a stalled peer, each slice would keep a whole pool alive.
    if (this.isBlocked && chunk.length < POOLED_BYTES) chunk = new Uint8Array(chunk);
    if (this.#slots) this.#slots.push({ size: chunk.length, chunk });
    else this.#push(chunk);
  }

  /** Takes a part of a buffer from the pool, and gives that back. Nothing may be `buffered`. */
  addBorrowed(chunk: Uint8Array, buffer: Buffer): void {
    this.#borrowed = buffer;
    this.add(chunk);
  }

  /** Keeps a place for bytes that are still being made, which count as `size` until then. */
  addLater(chunk: Promise<Uint8Array>, size: number): void {
    const slot: Slot = { size, chunk: undefined };
    const slots = this.#slots ??= [];
    slots.push(slot);
    this.buffered += size;
    chunk.then((ready) => {
      slot.chunk = ready;
      const unready = slots.findIndex(({ chunk }) => !chunk);
      for (const { size, chunk } of slots.splice(0, unready < 0 ? slots.length : unready)) {
        this.buffered += chunk!.length - size;
        this.#push(chunk!);
      }
      if (slots.length === 0) this.#slots = undefined;
    });
  }

  /** Starts to write now, unless a write is in progress. */
  flush(): void {
    this.#flush();
    lastJoin = undefined;
  }

  /** Flushes for the last time. The owner hears no more. */
  stop(): void {
    this.flush();
    this.#isStopped = true;
    this.#chunks = undefined;
  }

  #push(chunk: Uint8Array): void {
    if (this.#isStopped) return;
    if (this.#chunks) return void this.#chunks.push(chunk);
    this.#chunks = [chunk];
    if (!this.#writing) this.#schedule();
  }

  #flush(): void {
    const chunks = this.#chunks;
    if (!chunks || this.#writing) return;
    this.#chunks = undefined;
    this.#write(chunks.length === 1 ? chunks[0] : join(chunks));
  }

  #schedule(): void {
    if (Writer.#due.push(this) === 1) setImmediate(Writer.#flushDue);
  }

  #write(bytes: Uint8Array): void {
    this.#writing = bytes;
    this.#conn.write(bytes).then((count) => this.#wrote(count), () => this.#owner.destroy());
  }

  #wrote(count: number): void {
    if (this.#isStopped) return;
    const bytes = this.#writing!;
    this.buffered -= count;
    if (count < bytes.length) this.#write(bytes.subarray(count));
    else {
      if (this.#borrowed) giveBack(this.#borrowed);
      this.#writing = this.#borrowed = undefined;
      if (this.#chunks) this.#schedule();
    }
    this.#owner.wrote();
  }
}

/** The members of a room have the same chunks to write, and share the result. */
let lastJoin: { chunks: Uint8Array[]; whole: Uint8Array } | undefined;

function join(chunks: Uint8Array[]): Uint8Array {
  const last = lastJoin;
  if (last?.chunks.length === chunks.length && chunks.every((it, i) => it === last.chunks[i])) {
    return last.whole;
  }
  const whole = Buffer.allocUnsafe(chunks.reduce((size, chunk) => size + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    whole.set(chunk, offset);
    offset += chunk.length;
  }
  lastJoin = { chunks, whole };
  return whole;
}
