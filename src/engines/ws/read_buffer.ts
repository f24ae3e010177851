/** Memory for a socket's reads. A read that waits cannot be taken back, so it must hold little. */

import { Buffer } from "node:buffer";
import { borrow, BULK_BYTES, giveBack } from "./buffer_pool.ts";

const MIN_BYTES = 384;
const MAX_IDLE_BYTES = 8 * 1024;

/** Where one socket's next read goes, sized by its last. */
export class ReadBuffer {
  #own: Buffer = Buffer.allocUnsafeSlow(MIN_BYTES);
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
      if (count < BULK_BYTES) this.room = borrow();
      this.#burst += count;
      return;
    }
    if (room !== this.#own) {
      giveBack(room);
      const size = this.#isFirst ? MIN_BYTES : sizeAfter(this.#burst + count);
      if (size !== this.#own.length) this.#own = Buffer.allocUnsafeSlow(size);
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
