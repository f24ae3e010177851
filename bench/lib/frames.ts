/** WebSocket frames, made ahead of a run so that the load generator only copies bytes. */

import { constants, deflateRawSync, inflateRawSync } from "node:zlib";

/** The opcodes of RFC 6455 that a run meets. */
export const Opcode = { TEXT: 1, BINARY: 2, CLOSE: 8, PING: 9, PONG: 10 } as const;

/** The bit beside the opcode that marks a compressed message. */
export const COMPRESSED = 0x40;

const FLUSH = { finishFlush: constants.Z_SYNC_FLUSH };
const MASK = [0x37, 0xfa, 0x21, 0x3d];
const encoder = new TextEncoder();

/** The bytes of a payload. */
export function bytesOf(data: string | Uint8Array): Uint8Array {
  return typeof data === "string" ? encoder.encode(data) : data;
}

/** One masked frame, as a client sends it: text for a string, otherwise binary. */
export function clientFrame(
  data: string | Uint8Array,
  opcode: number = typeof data === "string" ? Opcode.TEXT : Opcode.BINARY,
): Uint8Array {
  const payload = bytesOf(data);
  const size = payload.length;
  const start = size < 126 ? 6 : size < 65536 ? 8 : 14;
  const frame = new Uint8Array(start + size);
  frame[0] = 0x80 | opcode;
  frame[1] = 0x80 | (size < 126 ? size : size < 65536 ? 126 : 127);
  if (start === 8) new DataView(frame.buffer).setUint16(2, size);
  if (start === 14) new DataView(frame.buffer).setUint32(6, size);
  frame.set(MASK, start - 4);
  for (let i = 0; i < size; i++) frame[start + i] = payload[i] ^ MASK[i & 3];
  return frame;
}

/** The same, compressed on its own. */
export function compressedFrame(data: string | Uint8Array): Uint8Array {
  const opcode = typeof data === "string" ? Opcode.TEXT : Opcode.BINARY;
  return clientFrame(deflateRawSync(data, FLUSH).subarray(0, -4), COMPRESSED | opcode);
}

/** The message in a compressed payload. */
export function inflate(payload: Uint8Array): Uint8Array {
  return inflateRawSync(payload, FLUSH);
}

/** Joins frames, to be sent in one write. */
export function concat(parts: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}
