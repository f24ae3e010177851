import { Buffer, isUtf8 } from "node:buffer";
import { advanceMask, unmask } from "./frames.ts";

/** A header is believed up to this size. Beyond it, memory follows the bytes that have come. */
const TRUSTED_BYTES = 128 * 1024;
const EMPTY = Buffer.alloc(0);

/** A message that comes in several frames or several reads, gathered into one buffer. */
export class PartialMessage {
  readonly isText: boolean;
  readonly isCompressed: boolean;
  fragments = 0;
  /** The payload so far, without what is `missing`. */
  length = 0;
  /** How much of the current frame has not come. */
  missing = 0;
  #isFinal = false;
  #mask = 0;
  #bytes: Buffer = EMPTY;
  /** The length of the whole characters that are known to be valid. */
  #checked = 0;

  constructor(isText: boolean, isCompressed: boolean) {
    this.isText = isText;
    this.isCompressed = isCompressed;
  }

  get isComplete(): boolean {
    return this.#isFinal && this.missing === 0;
  }

  get payload(): Buffer {
    return this.#bytes.length === this.length ? this.#bytes : this.#bytes.subarray(0, this.length);
  }

  startFrame(size: number, mask: number, isFinal: boolean): void {
    this.fragments++;
    this.missing = size;
    this.#mask = mask;
    this.#isFinal = isFinal;
  }

  /** Takes masked bytes of the current frame. */
  append(bytes: Uint8Array, start: number, end: number): void {
    const count = end - start;
    if (count === 0) return;
    const length = this.length + count;
    if (length > this.#bytes.length) this.#grow(length);
    this.#bytes.set(new Uint8Array(bytes.buffer, bytes.byteOffset + start, count), this.length);
    const isAscii = unmask(this.#bytes, this.length, length, this.#mask);
    if (isAscii && this.#checked === this.length) this.#checked = length;
    this.#mask = advanceMask(this.#mask, count);
    this.length = length;
    this.missing -= count;
  }

  /** Whether some ending could make the payload so far valid UTF-8. */
  startsAsUtf8(): boolean {
    if (this.#checked === this.length) return true;
    const bytes = this.#bytes;
    const cut = startOfCutCharacter(bytes, this.#checked, this.length);
    if (!isUtf8(bytes.subarray(this.#checked, cut))) return false;
    this.#checked = cut;
    return cut === this.length || canBeCompleted(bytes.subarray(cut, this.length));
  }

  /** Doubling keeps the copying linear. The size of the final frame is known, and is met exactly. */
  #grow(needed: number): void {
    const announced = this.length + this.missing;
    const size = this.#isFinal
      ? Math.min(announced, Math.max(2 * needed, TRUSTED_BYTES))
      : Math.max(needed, 2 * this.length);
    const bytes = Buffer.allocUnsafeSlow(size);
    if (this.length > 0) bytes.set(this.payload);
    this.#bytes = bytes;
  }
}

function lengthOfCharacter(lead: number): number {
  return lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
}

/** Where the last character starts if `end` cuts it short, and otherwise `end`. */
function startOfCutCharacter(bytes: Uint8Array, start: number, end: number): number {
  for (let at = end - 1; at >= Math.max(start, end - 3); at--) {
    if (bytes[at] >= 0xc0) return at + lengthOfCharacter(bytes[at]) > end ? at : end;
  }
  return end;
}

/** The bytes that may follow a lead are a range that holds the lowest or the highest of all. */
function canBeCompleted(part: Uint8Array): boolean {
  return [0x80, 0xbf].some((filler) => {
    const character = new Uint8Array(lengthOfCharacter(part[0])).fill(filler);
    character.set(part);
    return isUtf8(character);
  });
}
