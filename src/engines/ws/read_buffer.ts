/** Memory for a socket's reads. A read that waits cannot be taken back, so it must hold little. */

import { Buffer } from "node:buffer";
import { borrow, BULK_BYTES, giveBack } from "./buffer_pool.ts";

const MIN_BYTES = 256;
const MAX_IDLE_BYTES = 8 * 1024;
/** The smallest rooms are cut from a slab, as a buffer of its own costs more than such a room. */
const SLAB_BYTES = 16 * MIN_BYTES;

let slab = Buffer.alloc(0);
let slabUsed = 0;

/** Where one socket's next read goes, sized by its last. */
export class ReadBuffer {
  #own: Buffer = allocate(MIN_BYTES);
  room: Buffer = this.#own;
  /** The first burst is an HTTP request, which says nothing of the messages to come. */
  #isFirst = true;
  /** The bytes of the reads in a row that filled their room. */
  #burst = 0;

  /** Finds room for the read after one of `count` bytes, which are no longer needed. */
  advance(count: number): void {
    const { room } = this;
    if (count === room.length) {
      // There is probably more behind it, so the next read will not wait.
      if (room === this.#own) this.room = borrow();
      this.#burst = Math.min(this.#burst + count, BULK_BYTES);
      return;
    }
    if (room !== this.#own) {
      giveBack(room);
      const size = this.#isFirst ? MIN_BYTES : sizeAfter(this.#burst + count);
      if (size !== this.#own.length) this.#own = allocate(size);
      this.room = this.#own;
      this.#burst = 0;
    }
    this.#isFirst = false;
  }
}

/** Room for a burst like the last, with some to spare. Larger ones gain nothing from it. */
function sizeAfter(burst: number): number {
  return burst >= MAX_IDLE_BYTES ? MIN_BYTES : Math.min(2 * burst, MAX_IDLE_BYTES);
}

function allocate(size: number): Buffer {
  if (size > MIN_BYTES) return Buffer.allocUnsafeSlow(size);
  if (slabUsed === slab.length) {
    slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
    slabUsed = 0;
  }
  return slab.subarray(slabUsed, slabUsed += size);
}
