/** A server's side of RFC 6455 as a state machine: bytes go in and events come out, with no I/O. */

import { Buffer, isUtf8 } from "node:buffer";
import { isCloseCode } from "../../gateway/close.ts";
import type { Data } from "../../gateway/frame.ts";
import { MESSAGE_OVERHEAD } from "../../gateway/limits.ts";
import {
  BINARY,
  CLOSE,
  closeFrame,
  COMPRESSED,
  CONTINUATION,
  FINAL,
  LENGTH,
  MASKED,
  NO_CODE,
  OPCODE,
  PING,
  PONG,
  readMask,
  RESERVED,
  TEXT,
  unmask,
} from "./frames.ts";
import type { Inflater } from "./inflater.ts";
import { PartialMessage } from "./partial_message.ts";

/** What a protocol reports, in the order of the bytes. */
export interface ProtocolEvents {
  /** A whole message and its size in bytes. Binary data has a buffer to itself. */
  message(data: Data, size: number): void;
  /** The payload is valid only during the call. */
  pinged(payload: Uint8Array): void;
  ponged(): void;
  /** A message is over the limit. No more input is parsed, and the driver should `close`. */
  tooBig(): void;
  /** A close frame to send, behind all that has been sent. Nothing may follow it. */
  sendClose(frame: Uint8Array): void;
  /** Neither side has more to say, so the driver should end the connection. */
  finished(code: number, reason: string): void;
}

const PROTOCOL_ERROR = 1002, ABNORMAL = 1006, INVALID_DATA = 1007;
const MAX_CONTROL_BYTES = 125;
/** The limit on a message when the option is off. */
const MAX_BYTES = 2 ** 31 - 1;
/** A message may always have this many fragments. Empty ones would otherwise never end. */
const MIN_FRAGMENTS = 16 * 1024;

/** One connection, from its 101 to its end. Messages are sent past it, while it `isOpen`. */
export class Protocol {
  /** Whether frames may be sent: no close has gone out, and the input has not ended. */
  isOpen = true;
  readonly #events: ProtocolEvents;
  readonly #maxBytes: number;
  readonly #inflater: Inflater | undefined;
  #isParsing = true;
  /** A header or a control frame that the last input cut short. */
  #stub: Uint8Array | undefined;
  #message: PartialMessage | undefined;

  /** `inflater` is there if permessage-deflate was agreed. */
  constructor(events: ProtocolEvents, maxMessageBytes: number, inflater?: Inflater) {
    this.#events = events;
    this.#maxBytes = Math.min(maxMessageBytes, MAX_BYTES);
    this.#inflater = inflater;
  }

  /**
   * Parses input, which it may overwrite and does not keep, and returns how far it got. That is
   * short of `end` only behind a compressed message: a few bytes can inflate to a great many, so
   * the driver decides when to go on.
   */
  receive(bytes: Buffer, start: number, end: number): number {
    if (this.#stub) {
      const joined = Buffer.concat([this.#stub, bytes.subarray(start, end)]);
      this.#stub = undefined;
      return end - joined.length + this.receive(joined, 0, joined.length);
    }
    while (start < end && this.#isParsing) {
      if (!this.#message?.missing) start = this.#readFrame(bytes, start, end);
      const message = this.#message;
      if (!message) continue;
      start = this.#readPayload(message, bytes, start, end);
      if (message.isCompressed && message.isComplete) break;
    }
    return this.#isParsing ? start : end;
  }

  /** The input has ended. */
  receiveEnd(): void {
    if (this.#isParsing || this.isOpen) this.#finish(ABNORMAL, "");
  }

  /** Starts the closing handshake (section 7.1.2). */
  close(code: number, reason: string): void {
    if (!this.isOpen) return;
    this.#sendClose(code, reason);
    // Behind a message that is too big, the answer would not be seen.
    if (!this.#isParsing) this.#finish(ABNORMAL, "");
  }

  /** Reads a header, and the payload too if that is a whole message or a control frame's. */
  #readFrame(bytes: Buffer, start: number, end: number): number {
    if (end - start < 2) return this.#keep(bytes, start, end);
    const first = bytes[start];
    let size = bytes[start + 1] & LENGTH;
    const fault = this.#faultOf(first, bytes[start + 1]);
    if (fault) return this.#fail(PROTOCOL_ERROR, fault), end;

    const maskAt = start + (size < 126 ? 2 : size === 126 ? 4 : 10);
    if (maskAt > end) return this.#keep(bytes, start, end);
    if (size === 126) size = bytes.readUInt16BE(start + 2);
    else if (size === 127) size = Number(bytes.readBigUInt64BE(start + 2));
    const opcode = first & OPCODE;
    if (opcode < CLOSE && !this.#hasRoomFor(size)) return this.#refuse(), end;

    const from = maskAt + 4;
    if (from + (opcode < CLOSE ? 0 : size) > end) return this.#keep(bytes, start, end);
    const mask = readMask(bytes, maskAt);
    const to = from + size;
    if (opcode >= CLOSE) {
      unmask(bytes, from, to, mask);
      this.#control(opcode, bytes.subarray(from, to));
    } else if (first === (FINAL | TEXT) && to <= end) {
      if (!unmask(bytes, from, to, mask)) this.#deliverText(bytes.subarray(from, to));
      else this.#events.message(bytes.toString("latin1", from, to), size);
    } else {
      this.#message ??= new PartialMessage(opcode === TEXT, (first & COMPRESSED) !== 0);
      this.#message.startFrame(size, mask, (first & FINAL) !== 0);
      return from;
    }
    return to;
  }

  /** What is wrong with the first two bytes of a frame, if anything (sections 5.1 to 5.5). */
  #faultOf(first: number, second: number): string | undefined {
    const opcode = first & OPCODE;
    const startsMessage = opcode === TEXT || opcode === BINARY;
    if (first & RESERVED) return "RSV2 and RSV3 must be clear";
    if (first & COMPRESSED && !(this.#inflater && startsMessage)) return "RSV1 must be clear";
    if (opcode >= CLOSE && opcode <= PONG) {
      const size = second & LENGTH;
      if (!(first & FINAL)) return "FIN must be set";
      if (size > MAX_CONTROL_BYTES || (opcode === CLOSE && size === 1)) {
        return `invalid payload length ${size}`;
      }
    } else if (this.#message ? opcode !== CONTINUATION : !startsMessage) {
      return `invalid opcode ${opcode}`;
    }
    if (!(second & MASKED)) return "MASK must be set";
  }

  #hasRoomFor(size: number): boolean {
    const message = this.#message;
    if (!message) return size <= this.#maxBytes;
    return message.length + size <= this.#maxBytes &&
      message.fragments < Math.max(MIN_FRAGMENTS, this.#maxBytes / MESSAGE_OVERHEAD);
  }

  #keep(bytes: Buffer, start: number, end: number): number {
    this.#stub = new Uint8Array(bytes.subarray(start, end));
    return end;
  }

  #readPayload(message: PartialMessage, bytes: Buffer, start: number, end: number): number {
    const to = Math.min(end, start + message.missing);
    message.append(bytes, start, to);
    if (message.isComplete) {
      this.#message = undefined;
      this.#deliver(message);
    } else if (message.isText && !message.isCompressed && !message.startsAsUtf8()) {
      this.#fail(INVALID_DATA, "invalid UTF-8 sequence");
    }
    return to;
  }

  #deliver({ payload, isText, isCompressed }: PartialMessage): void {
    if (isCompressed) {
      const inflated = this.#inflater!.inflate(payload, this.#maxBytes);
      if (inflated === "too big") return this.#refuse();
      if (inflated === "invalid") return this.#fail(INVALID_DATA, "invalid compressed data");
      payload = inflated;
    }
    if (isText) this.#deliverText(payload);
    else this.#events.message(toOwnBytes(payload), payload.length);
  }

  #deliverText(payload: Buffer): void {
    if (!isUtf8(payload)) return this.#fail(INVALID_DATA, "invalid UTF-8 sequence");
    let text: string;
    try {
      text = payload.toString();
    } catch {
      // With the limit off, a text can be longer than any string.
      return this.#refuse();
    }
    this.#events.message(text, payload.length);
  }

  #control(opcode: number, payload: Buffer): void {
    if (opcode === PING) return this.#events.pinged(payload);
    if (opcode === PONG) return this.#events.ponged();
    let code = NO_CODE, reason = "";
    if (payload.length > 0) {
      code = payload.readUInt16BE(0);
      if (!isCloseCode(code)) return this.#fail(PROTOCOL_ERROR, `invalid status code ${code}`);
    }
    if (payload.length > 2) {
      if (!isUtf8(payload.subarray(2))) return this.#fail(INVALID_DATA, "invalid UTF-8 sequence");
      reason = payload.toString("utf8", 2);
    }
    this.#sendClose(code, reason);
    this.#finish(code, reason);
  }

  #refuse(): void {
    this.#stopParsing();
    if (this.isOpen) this.#events.tooBig();
    else this.#finish(ABNORMAL, "");
  }

  /** Section 7.1.7. No close frame came, so the connection's own code is 1006. */
  #fail(code: number, fault: string): void {
    this.#sendClose(code, "");
    this.#finish(ABNORMAL, `Invalid WebSocket frame: ${fault}`);
  }

  #sendClose(code: number, reason: string): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.#events.sendClose(closeFrame(code, reason));
  }

  #finish(code: number, reason: string): void {
    this.isOpen = false;
    this.#stopParsing();
    this.#events.finished(code, reason);
  }

  #stopParsing(): void {
    this.#isParsing = false;
    this.#message = this.#stub = undefined;
  }
}

/** A plain array whose `buffer` holds this message and nothing else, as on the default engine. */
function toOwnBytes(data: Buffer): Uint8Array {
  const isWhole = data.length > 0 && data.length === data.buffer.byteLength;
  return isWhole ? new Uint8Array(data.buffer) : new Uint8Array(data);
}
