/** Large buffers, lent for one read or one write. A new one costs more than copying into it. */

import { Buffer } from "node:buffer";

export const BULK_BYTES = 128 * 1024;
const MAX_SPARES = 32;

const spares: Buffer[] = [];

/** It holds whatever its last user left. One that is not given back is collected. */
export function borrow(): Buffer {
  return spares.pop() ?? Buffer.allocUnsafeSlow(BULK_BYTES);
}

export function giveBack(buffer: Buffer): void {
  if (spares.length < MAX_SPARES) spares.push(buffer);
}
