import { Buffer } from "node:buffer";
import { inflateRawSync } from "node:zlib";
import { borrow, BULK_BYTES, giveBack } from "./buffer_pool.ts";

/**
 * The four bytes that a sender leaves out (RFC 7692, section 7.2.2), and an empty final block,
 * without which zlib would pass a part as the whole.
 */
const ENDING = Uint8Array.of(0, 0, 0xff, 0xff, 1, 0, 0, 0xff, 0xff);
const STORED_HEADER_BYTES = 5;
/** Each final block inside a message needs a new decompressor, so their number is bounded. */
const MAX_FINAL_BLOCKS = 1024;
/** What making a decompressor counts as, in bytes of output. */
const SETUP_WORK = 4096;
const EMPTY = Buffer.alloc(0);

/** What the option `info` makes zlib return. */
interface Inflated {
  buffer: Buffer;
  engine: { bytesWritten: number };
}

/**
 * Inflates one client's messages. zlib has no synchronous stream, so each gets a new decompressor,
 * and only the window that it may refer to is kept between them.
 */
export class Inflater {
  /** Grows with the work done, counted in bytes, so that a driver can share out its time. */
  work = 0;
  readonly #windowBytes: number;
  readonly #keepsContext: boolean;
  #window: Buffer = EMPTY;

  constructor(client: { windowBits: number; keepsContext: boolean }) {
    this.#windowBytes = 2 ** client.windowBits;
    this.#keepsContext = client.keepsContext;
  }

  /** Stops as soon as the result is longer than `maxBytes`. */
  inflate(payload: Uint8Array, maxBytes: number): Buffer | "too big" | "invalid" {
    const start = STORED_HEADER_BYTES + this.#windowBytes;
    const length = start + payload.length + ENDING.length;
    const input = length <= BULK_BYTES ? borrow() : Buffer.allocUnsafeSlow(length);
    input.set(payload, start);
    input.set(ENDING, start + payload.length);
    try {
      return this.#inflateStreams(input.subarray(0, length), start, maxBytes);
    } catch (error) {
      return (error as { code?: string }).code === "ERR_BUFFER_TOO_LARGE" ? "too big" : "invalid";
    } finally {
      if (length <= BULK_BYTES) giveBack(input);
    }
  }

  /** zlib stops at a final block, and more blocks may follow one (section 7.2.3.4). */
  #inflateStreams(input: Buffer, at: number, maxBytes: number): Buffer | "too big" | "invalid" {
    const end = input.length - ENDING.length;
    const parts: Buffer[] = [];
    let window = this.#window;
    // A lone 0 at the end is the start of the empty block that `ENDING` completes.
    while (at < end && !(at === end - 1 && input[at] === 0)) {
      if (parts.length === MAX_FINAL_BLOCKS) return "invalid";
      const size = input.length - at;
      at = prependStored(input, at, window);
      const { buffer, engine } = inflateRawSync(input.subarray(at), {
        info: true,
        maxOutputLength: Math.max(1, window.length + maxBytes),
        chunkSize: window.length + Math.min(256 + 6 * size, 64 * 1024),
      }) as unknown as Inflated;
      const part = buffer.subarray(window.length);
      if ((maxBytes -= part.length) < 0) return "too big";
      // A view would keep its whole chunk until the message ends.
      parts.push(parts.length === 0 ? part : Buffer.from(part));
      at += engine.bytesWritten;
      window = buffer.subarray(-this.#windowBytes);
      this.work += SETUP_WORK + buffer.length;
    }
    if (this.#keepsContext) this.#keep(window);
    return parts.length === 1 ? parts[0] : Buffer.concat(parts);
  }

  #keep(window: Buffer): void {
    if (this.#window.length !== window.length) this.#window = Buffer.allocUnsafeSlow(window.length);
    this.#window.set(window);
  }
}

/**
 * Writes `bytes` as an uncompressed block that ends at `end`, and returns where it starts. This
 * stands in for the option `dictionary`, which Deno ignores in a raw stream.
 */
function prependStored(input: Buffer, end: number, bytes: Buffer): number {
  const start = end - bytes.length - STORED_HEADER_BYTES;
  input[start] = 0;
  input.writeUInt16LE(bytes.length, start + 1);
  input.writeUInt16LE(bytes.length ^ 0xffff, start + 3);
  input.set(bytes, start + STORED_HEADER_BYTES);
  return start;
}
