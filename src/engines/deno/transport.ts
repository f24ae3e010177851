import { setImmediate } from "node:timers";
import type { Frame } from "../../gateway/frame.ts";
import type { Transport, TransportEvents } from "../../gateway/transport.ts";
import { UnsentBytes } from "./unsent_bytes.ts";

/** The error that Deno dispatches when its heartbeat goes unanswered. */
const NO_PONG = "No response from ping frame.";

/** A socket of `Deno.upgradeWebSocket`. */
export class DenoTransport implements Transport {
  readonly stepwise = true;
  /** Set before the socket opens, unless the client has left. */
  #socket!: WebSocket;
  /** Until the socket opens. */
  #whyNotOpen: (() => string | undefined) | undefined;
  #closing = false;
  readonly #closeTimeout: number;
  readonly #unsent = new UnsentBytes();
  /** Dropped on release, because Deno may hold the socket, and so this object, for much longer. */
  #events: TransportEvents | undefined;

  constructor(events: TransportEvents, closeTimeout: number) {
    this.#events = events;
    this.#closeTimeout = closeTimeout;
  }

  attach(socket: WebSocket, whyNotOpen: () => string | undefined): void {
    this.#whyNotOpen = whyNotOpen;
    this.#socket = socket;
    socket.binaryType = "arraybuffer";
    socket.addEventListener("open", this, { once: true });
    for (const type of ["message", "error", "close"]) socket.addEventListener(type, this);
  }

  handleEvent(event: Event): void {
    const events = this.#events;
    if (!events) return this.release();
    switch (event.type) {
      case "message": {
        const data: string | ArrayBuffer = (event as MessageEvent).data;
        this.#unsent.heard(typeof data === "string" ? data.length : data.byteLength);
        return events.received(typeof data === "string" ? data : new Uint8Array(data));
      }
      case "open":
        this.#whyNotOpen = undefined;
        return events.opened();
      case "close":
        return events.closed((event as CloseEvent).code || 1006, (event as CloseEvent).reason);
      case "error": {
        const { message = "" } = event as ErrorEvent;
        return message === NO_PONG ? events.exceeded("pingInterval") : events.closed(1006, message);
      }
    }
  }

  get buffered(): number {
    // A socket that is closing reads as empty and swallows sends, which would let a loop spin.
    if (this.#socket.readyState !== WebSocket.OPEN) return Infinity;
    return this.#unsent.measure(this.#socket.bufferedAmount);
  }

  send({ data, size }: Frame): void {
    this.#unsent.add(size);
    this.#socket.send(data as string | Uint8Array<ArrayBuffer>);
  }

  whyNotOpen(): string | undefined {
    return this.#whyNotOpen?.();
  }

  linger(): number {
    return this.#unsent.linger(this.#closeTimeout);
  }

  close(code: number, reason: string): void {
    this.#closing = true;
    // Deno writes the frame a turn late, and not at all if it meets a message first. Here it can't.
    setImmediate(() => this.#socket.close(code, reason));
  }

  /** Deno cannot drop a socket; a close is the nearest thing. Before `open` it would hang. */
  release(): void {
    this.#events = this.#whyNotOpen = undefined;
    if (!this.#closing && this.#socket?.readyState === WebSocket.OPEN) this.#socket.close(1001, "");
  }
}
