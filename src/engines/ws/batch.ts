/** Turns what a socket was given into the bytes of one write, in memory that is used again. */

import { Buffer } from "node:buffer";
import { Frame } from "../../gateway/frame.ts";
import { borrow, BULK_BYTES, giveBack } from "./buffer_pool.ts";
import { frameLength, opcodeOf, writeFrame } from "./frames.ts";

/** Bytes, or a text that is framed only as it is written. */
export type Chunk = Uint8Array | Frame;

/** A buffer from the pool, which goes back when the writes from it are done. */
export class Arena {
  readonly bytes: Buffer = borrow();
  /** `bytes.buffer`, which is slow to ask for. */
  readonly memory: ArrayBufferLike = this.bytes.buffer;
  used = 0;
  #writes = 0;

  hold(): void {
    this.#writes++;
  }

  release(): void {
    if (--this.#writes > 0) return;
    if (this === current) this.used = 0;
    else giveBack(this.bytes);
  }
}

/** The bytes of one write. Its arena has been held for it. */
export interface Batch {
  readonly bytes: Uint8Array;
  readonly arena?: Arena;
}

let current: Arena | undefined;
/** The members of a room have the same chunks to write, and share the result. */
let lastChunks: readonly Chunk[] | undefined;
let lastBatch: Batch | undefined;

export function lengthOf(chunk: Chunk): number {
  return chunk instanceof Frame ? frameLength(chunk.size) : chunk.length;
}

/** Call `endBatches` before the turn ends. */
export function toBatch(chunks: readonly Chunk[]): Batch {
  if (chunks.length === 1 && !(chunks[0] instanceof Frame)) return { bytes: chunks[0] };
  if (!isSame(chunks, lastChunks)) {
    lastChunks = chunks;
    lastBatch = join(chunks);
  }
  lastBatch!.arena?.hold();
  return lastBatch!;
}

export function endBatches(): void {
  lastChunks = lastBatch = undefined;
}

/** A message in an arena of its own, which must have room for it. */
export function frameNow(frame: Frame): Batch {
  const arena = new Arena();
  arena.hold();
  const end = writeFrame(arena.bytes, 0, opcodeOf(frame), frame.data, frame.size);
  return { bytes: arena.bytes.subarray(0, end), arena };
}

function isSame(chunks: readonly Chunk[], other: readonly Chunk[] | undefined): boolean {
  if (chunks.length !== other?.length) return false;
  for (let i = 0; i < chunks.length; i++) if (chunks[i] !== other[i]) return false;
  return true;
}

function join(chunks: readonly Chunk[]): Batch {
  let size = 0;
  for (const chunk of chunks) size += lengthOf(chunk);
  if (size > BULK_BYTES) {
    const bytes = Buffer.allocUnsafeSlow(size);
    copy(chunks, bytes, 0);
    return { bytes };
  }
  if (!current || current.used + size > BULK_BYTES) current = new Arena();
  const start = current.used;
  current.used += size;
  copy(chunks, current.bytes, start);
  return { bytes: new Uint8Array(current.memory, start, size), arena: current };
}

function copy(chunks: readonly Chunk[], target: Buffer, at: number): void {
  for (const chunk of chunks) {
    if (chunk instanceof Frame) {
      at = writeFrame(target, at, opcodeOf(chunk), chunk.data, chunk.size);
    } else {
      target.set(chunk, at);
      at += chunk.length;
    }
  }
}
