/** Large buffers, lent for one read or one write. A new one costs more than copying into it. */

import { Buffer } from "node:buffer";

export const BULK_BYTES = 128 * 1024;
const MAX_SPARES = 32;

/** Held weakly, so that a server gives the memory back once the load has passed. */
let pool = new WeakRef<Buffer[]>([]);

/** It holds whatever its last user left. One that is not given back is collected. */
export function borrow(): Buffer {
  return pool.deref()?.pop() ?? Buffer.allocUnsafeSlow(BULK_BYTES);
}

export function giveBack(buffer: Buffer): void {
  const spares = pool.deref();
  if (!spares) pool = new WeakRef([buffer]);
  else if (spares.length < MAX_SPARES) spares.push(buffer);
}
