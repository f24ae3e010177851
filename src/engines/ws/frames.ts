/** The layout of a frame (RFC 6455, section 5.2), and the frames that a server sends. */

import { Buffer } from "node:buffer";
import type { Data, Frame } from "../../gateway/frame.ts";

export const CONTINUATION = 0, TEXT = 1, BINARY = 2, CLOSE = 8, PING = 9, PONG = 10;

/** The bits of a frame's first byte. `COMPRESSED` is RSV1, and `RESERVED` the other two. */
export const FINAL = 0x80, COMPRESSED = 0x40, RESERVED = 0x30, OPCODE = 0x0f;
/** The bits of its second. */
export const MASKED = 0x80, LENGTH = 0x7f;

/** Stands for the code of a close frame that has none. */
export const NO_CODE = 1005;

/** A message as it goes on the wire. It is encoded once, however many sockets it goes to. */
export function encode(frame: Frame): Uint8Array {
  return frame.encoded ??= toFrame(opcodeOf(frame), frame.data, frame.size);
}

export function opcodeOf({ data }: Frame): number {
  return typeof data === "string" ? TEXT : BINARY;
}

export function closeFrame(code: number, reason: string): Uint8Array {
  if (code === NO_CODE) return toFrame(CLOSE, "", 0);
  // Two placeholders keep the code's place.
  const bytes = toFrame(CLOSE, `..${reason}`, reason ? 2 + Buffer.byteLength(reason) : 2);
  bytes[2] = code >> 8;
  bytes[3] = code;
  return bytes;
}

/** The length of a server's frame whose payload has `size` bytes. */
export function frameLength(size: number): number {
  return size + (size < 126 ? 2 : size < 65536 ? 4 : 10);
}

/** A final frame with a payload of `size` bytes. */
export function toFrame(bits: number, data: Data, size: number): Uint8Array {
  const bytes = Buffer.allocUnsafe(frameLength(size));
  writeFrame(bytes, 0, bits, data, size);
  return bytes;
}

/** The same, written at `at`. Returns where it ends. */
export function writeFrame(
  bytes: Buffer,
  at: number,
  bits: number,
  data: Data,
  size: number,
): number {
  const end = at + frameLength(size);
  const start = end - size;
  bytes[at] = FINAL | bits;
  bytes[at + 1] = size < 126 ? size : size < 65536 ? 126 : 127;
  if (size >= 65536) bytes.writeBigUInt64BE(BigInt(size), at + 2);
  else if (size >= 126) bytes.writeUInt16BE(size, at + 2);
  if (typeof data !== "string") bytes.set(data, start);
  else if (size >= 126 || size !== data.length) bytes.write(data, start);
  // Short ASCII is copied sooner than the native encoder is reached.
  else for (let i = 0; i < size; i++) bytes[start + i] = data.charCodeAt(i);
  return end;
}

/** The four bytes at `at`, as the key that `unmask` takes: the first is the lowest. */
export function readMask(bytes: Uint8Array, at: number): number {
  return bytes[at] | bytes[at + 1] << 8 | bytes[at + 2] << 16 | bytes[at + 3] << 24;
}

/** The key for what follows `count` bytes. */
export function advanceMask(mask: number, count: number): number {
  const bits = (count & 3) << 3;
  return mask >>> bits | mask << -bits;
}

/** From this length, it pays to make a view that takes four bytes at a time. */
const WORDS_FROM = 256;

/** Unmasks in place (section 5.3), and says whether the result is all ASCII. */
export function unmask(bytes: Uint8Array, start: number, end: number, mask: number): boolean {
  let seen = 0;
  if (end - start >= WORDS_FROM) {
    const size = (end - start) & ~7;
    const view = new DataView(bytes.buffer, bytes.byteOffset + start, size);
    for (let i = 0; i < size; i += 8) {
      const first = view.getInt32(i, true) ^ mask, second = view.getInt32(i + 4, true) ^ mask;
      view.setInt32(i, first, true);
      view.setInt32(i + 4, second, true);
      seen |= first | second;
    }
    start += size;
  }
  const a = mask & 0xff, b = mask >> 8 & 0xff, c = mask >> 16 & 0xff, d = mask >>> 24;
  for (; start + 4 <= end; start += 4) {
    seen |= (bytes[start] ^= a) | (bytes[start + 1] ^= b) |
      (bytes[start + 2] ^= c) | (bytes[start + 3] ^= d);
  }
  for (; start < end; start++, mask >>= 8) seen |= bytes[start] ^= mask & 0xff;
  return (seen & 0x80808080) === 0;
}
