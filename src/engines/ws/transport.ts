import type { Buffer } from "node:buffer";
import type { Data, Frame } from "../../gateway/frame.ts";
import type { Limits } from "../../gateway/limits.ts";
import type { Close } from "../../gateway/messages.ts";
import { startInterval, stopInterval, type Ticker } from "../../gateway/shared_interval.ts";
import type { Transport, TransportEvents } from "../../gateway/transport.ts";
import type { Compressor } from "./compressor.ts";
import { PING, PONG, toFrame } from "./frames.ts";
import { Inflater } from "./inflater.ts";
import type { Agreement } from "./permessage_deflate.ts";
import { Protocol, type ProtocolEvents } from "./protocol.ts";
import type { Socket, SocketUser } from "./socket.ts";

/** How one connection compresses. */
export interface Compression {
  readonly compressor: Compressor;
  readonly agreement: Agreement;
}

const PING_FRAME = new Uint8Array(toFrame(PING, "", 0));

/** The driver: puts a `Protocol` on a socket, for the gateway. */
export class WsTransport implements Transport, SocketUser, ProtocolEvents, Ticker {
  index = 0;
  group: Ticker["group"] = undefined;
  readonly #socket: Socket;
  readonly #events: TransportEvents;
  readonly #limits: Limits;
  readonly #protocol: Protocol;
  readonly #compression: Compression | undefined;
  readonly #inflater: Inflater | undefined;
  /** The answer to the latest ping that came while nothing could be written. */
  #pong: Uint8Array | undefined;
  /** Whether the client is still sending a message that was refused. */
  #isRefusing = false;
  #isReleased = false;
  #close: Close | undefined;

  constructor(socket: Socket, events: TransportEvents, limits: Limits, compression?: Compression) {
    this.#socket = socket;
    this.#events = events;
    this.#limits = limits;
    this.#compression = compression;
    this.#inflater = compression && new Inflater(compression.agreement.client);
    this.#protocol = new Protocol(this, limits.maxMessageBytes, this.#inflater);
  }

  // The gateway's side.

  get buffered(): number {
    return this.#protocol.isOpen ? this.#socket.writer.buffered : Infinity;
  }

  get opensAtOnce(): boolean {
    return true;
  }

  get bytesRead(): number {
    return this.#socket.bytesRead;
  }

  send(frame: Frame): void {
    if (!this.#protocol.isOpen) return;
    const { writer } = this.#socket;
    const compression = this.#compression;
    const compressed = compression?.compressor.encode(frame, compression.agreement.windowBits);
    if (!compressed) writer.addMessage(frame);
    else if (compressed instanceof Promise) writer.addLater(compressed, frame.size);
    else writer.add(compressed);
  }

  ping(): void {
    if (this.#protocol.isOpen) this.#socket.writer.add(PING_FRAME);
  }

  pause(): void {
    this.#socket.pause();
  }

  resume(): void {
    this.#socket.resume();
  }

  close(code: number, reason: string): void {
    this.#protocol.close(code, reason);
  }

  release(): void {
    this.#isReleased = true;
    this.#socket.destroy();
  }

  // The socket's side.

  received(bytes: Buffer, start: number, end: number): number {
    const reached = this.#protocol.receive(bytes, start, end);
    if (this.#inflater) {
      this.#socket.charge(this.#inflater.work);
      this.#inflater.work = 0;
    }
    return reached;
  }

  ended(): void {
    this.#protocol.receiveEnd();
  }

  wrote(): void {
    if (this.#pong) this.#answer(this.#pong);
    this.#events.drained();
  }

  closed(held: readonly Buffer[]): void {
    stopInterval(this, this.#limits.closeTimeout * 2);
    // What came before the link broke is delivered, unless it could inflate without bound.
    if (!this.#isReleased && !this.#inflater) {
      for (const chunk of held) this.#protocol.receive(chunk, 0, chunk.length);
    }
    this.#events.closed(this.#close?.code ?? 1006, this.#close?.reason ?? "");
  }

  // The protocol's side.

  message(data: Data, size: number): void {
    this.#events.received(data, size);
  }

  pinged(payload: Uint8Array): void {
    this.#answer(toFrame(PONG, payload, payload.length));
  }

  ponged(): void {
    this.#events.ponged();
  }

  tooBig(): void {
    this.#isRefusing = true;
    this.#events.exceeded("maxMessageBytes");
  }

  sendClose(frame: Uint8Array): void {
    const { writer } = this.#socket;
    if (this.#pong) writer.add(this.#pong);
    this.#pong = undefined;
    writer.add(frame);
  }

  finished(code: number, reason: string): void {
    this.#close = { code, reason };
    if (this.#socket.isDestroyed) return;
    // For an end that the client starts. The gateway's own deadline comes first for ours.
    startInterval(this, this.#limits.closeTimeout * 2);
    this.#socket.end(this.#isRefusing);
  }

  /** The last bytes have not left in time. */
  tick(): void {
    this.release();
  }

  /** RFC 6455 lets one pong answer many pings, so a peer that only pings fills no queue. */
  #answer(pong: Uint8Array): void {
    if (!this.#protocol.isOpen) return;
    const { writer } = this.#socket;
    this.#pong = writer.isBlocked ? pong : undefined;
    if (!this.#pong) writer.add(pong);
  }
}
