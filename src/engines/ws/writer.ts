import { Buffer } from "node:buffer";
import { setImmediate } from "node:timers";
import { detached } from "../../gateway/context.ts";
import type { Frame } from "../../gateway/frame.ts";
import {
  type Arena,
  type Batch,
  type Chunk,
  endBatches,
  frameNow,
  lengthOf,
  toBatch,
} from "./batch.ts";
import { BULK_BYTES } from "./buffer_pool.ts";
import { encode, frameLength } from "./frames.ts";

/** Hears how the writes go. */
export interface WriterOwner {
  /** `buffered` has fallen. */
  wrote(): void;
  /** A write has failed. */
  broke(): void;
}

/** A place in the order of the chunks, for one that may not be ready. */
interface Slot {
  readonly size: number;
  chunk: Chunk | undefined;
}

/** Chunks below this size may be slices of Node's shared pool. */
const POOLED_BYTES = Buffer.poolSize >>> 1;

/** A message of this size gains nothing by waiting for others. */
const LARGE_BYTES = 16 * 1024;
/** The large messages that have gone to a socket. If one comes again, its sockets share a frame. */
const sentLarge = new WeakSet<Frame>();

/** Deno runs 128 operations of a turn at once, and parks the rest, which makes them dearer. */
const WRITES_A_TURN = 100;

/** Gathers what a socket is given during a turn of the event loop, and writes it in one call. */
export class Writer {
  static #due: Writer[] = [];

  /** All sockets share this callback, so it must not run in the context of one. */
  static #flushSoon(): void {
    setImmediate(Writer.#flushDue);
  }

  static #flushDue(): void {
    const due = Writer.#due.splice(0, WRITES_A_TURN);
    if (Writer.#due.length > 0) Writer.#flushSoon();
    for (const writer of due) writer.#flush();
    endBatches();
  }

  /** Bytes that the operating system has not taken. It falls with each part of a long write. */
  buffered = 0;
  readonly #conn: Pick<Deno.Conn, "write">;
  readonly #owner: WriterOwner;
  #chunks: Chunk[] | undefined;
  /** The rest of the write in progress. */
  #writing: Uint8Array | undefined;
  #arena: Arena | undefined;
  /** A chunk that is not ready, and those behind it. */
  #slots: Slot[] | undefined;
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
  add(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    // Behind a stalled peer, each slice would keep a whole pool alive.
    if (this.isBlocked && bytes.length < POOLED_BYTES) bytes = new Uint8Array(bytes);
    this.#add(bytes, bytes.length);
  }

  /** Takes a message. A new buffer costs more than framing it, so most are framed in used ones. */
  addMessage(frame: Frame): void {
    const length = frameLength(frame.size);
    if (length < LARGE_BYTES && typeof frame.data === "string") return this.#add(frame, length);
    if (length < LARGE_BYTES || length > BULK_BYTES || this.buffered > 0 || sentLarge.has(frame)) {
      return this.add(encode(frame));
    }
    sentLarge.add(frame);
    this.buffered = length;
    this.#start(frameNow(frame));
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
        this.buffered += lengthOf(chunk!) - size;
        this.#push(chunk!);
      }
      if (slots.length === 0) this.#slots = undefined;
    });
  }

  /** Starts to write now, unless a write is in progress. */
  flush(): void {
    this.#flush();
    endBatches();
  }

  /** Flushes for the last time. The owner hears no more. */
  stop(): void {
    this.flush();
    this.#isStopped = true;
    this.#chunks = undefined;
  }

  #add(chunk: Chunk, size: number): void {
    this.buffered += size;
    if (this.#slots) this.#slots.push({ size, chunk });
    else this.#push(chunk);
  }

  #push(chunk: Chunk): void {
    if (this.#isStopped) return;
    if (this.#chunks) return void this.#chunks.push(chunk);
    this.#chunks = [chunk];
    if (!this.#writing) this.#schedule();
  }

  #flush(): void {
    const chunks = this.#chunks;
    if (!chunks || this.#writing) return;
    this.#chunks = undefined;
    this.#start(toBatch(chunks));
  }

  #start({ bytes, arena }: Batch): void {
    this.#arena = arena;
    this.#write(bytes);
  }

  #schedule(): void {
    if (Writer.#due.push(this) === 1) detached(Writer.#flushSoon);
  }

  #write(bytes: Uint8Array): void {
    this.#writing = bytes;
    this.#conn.write(bytes).then((count) => this.#wrote(count), () => this.#failed());
  }

  #wrote(count: number): void {
    const bytes = this.#writing!;
    this.buffered -= count;
    if (count < bytes.length && !this.#isStopped) this.#write(bytes.subarray(count));
    else {
      this.#arena?.release();
      this.#writing = this.#arena = undefined;
      if (this.#chunks) this.#schedule();
    }
    if (!this.#isStopped) this.#owner.wrote();
  }

  #failed(): void {
    this.#arena?.release();
    this.#arena = undefined;
    this.#owner.broke();
  }
}
