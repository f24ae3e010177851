import type { Buffer } from "node:buffer";
import type { Data, Frame } from "../../gateway/frame.ts";
import type { Limits } from "../../gateway/limits.ts";
import type { Close } from "../../gateway/messages.ts";
import { startInterval, stopInterval, type Ticker } from "../../gateway/shared_interval.ts";
import type { Transport, TransportEvents } from "../../gateway/transport.ts";
import { DONE } from "../../util/promises.ts";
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

/** A connection whose protocol has finished, and whose last bytes are leaving. */
interface Ending extends Close {
  readonly deadline: number;
  /** The socket's count at the last check. */
  bytesRead: number;
}

/** A client that has broken the protocol is let go once it has sent nothing for about this long. */
const QUIET_PERIOD = 250;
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
  #ending: Ending | undefined;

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
    const socket = this.#socket;
    return this.#protocol.isOpen && !socket.isBroken ? socket.writer.buffered : Infinity;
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
    if (this.#socket.isBroken) this.broke();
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

  /** The input is read to its end, unless the handler has no room for it. */
  broke(): void {
    // Not now, as the protocol may be in the middle of a chunk.
    DONE.then(() => this.#socket.isPaused && this.#socket.destroy());
  }

  closed(held: readonly Buffer[]): void {
    stopInterval(this, this.#checkPeriod);
    // What came before the link broke is delivered, unless it could inflate without bound.
    if (!this.#isReleased && !this.#inflater) {
      for (const chunk of held) this.#protocol.receive(chunk, 0, chunk.length);
    }
    this.#events.closed(this.#ending?.code ?? 1006, this.#ending?.reason ?? "");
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
    const socket = this.#socket;
    // For an end that the client starts. The gateway's own deadline comes first for ours.
    const deadline = performance.now() + 2 * this.#limits.closeTimeout;
    this.#ending = { code, reason, deadline, bytesRead: socket.bytesRead };
    if (socket.isDestroyed) return;
    startInterval(this, this.#checkPeriod);
    // A client that has sent no close frame may be sending still.
    socket.end(code === 1006);
  }

  tick(): void {
    const ending = this.#ending!;
    const { bytesRead, writer } = this.#socket;
    const isQuiet = bytesRead === ending.bytesRead && writer.buffered === 0;
    ending.bytesRead = bytesRead;
    if ((isQuiet && !this.#isRefusing) || performance.now() >= ending.deadline) this.release();
  }

  get #checkPeriod(): number {
    return Math.min(QUIET_PERIOD, 2 * this.#limits.closeTimeout);
  }

  /** RFC 6455 lets one pong answer many pings, so a peer that only pings fills no queue. */
  #answer(pong: Uint8Array): void {
    if (!this.#protocol.isOpen) return;
    const { writer } = this.#socket;
    this.#pong = writer.isBlocked ? pong : undefined;
    if (!this.#pong) writer.add(pong);
  }
}
