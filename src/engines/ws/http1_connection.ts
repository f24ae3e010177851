import { Buffer } from "node:buffer";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Address } from "../../gateway/messages.ts";
import type { Timer } from "../../util/timers.ts";
import type { HttpHost, RefusalReason } from "./host.ts";
import { sendLastResponse } from "./last_response.ts";
import { copyOf, type Socket, type SocketUser } from "./socket.ts";
import { SocketStream } from "./socket_stream.ts";

/** A connection while `node:http` parses it: which requests are open, and how long it idles. */
export class Http1Connection implements SocketUser {
  readonly socket: Socket;
  readonly stream: SocketStream;
  readonly client: Address;

  readonly #host: HttpHost;
  /** The requests that are being answered. Each aborts if the client goes first. */
  readonly #exchanges = new Map<ServerResponse, AbortController>();
  /** The last of those requests, which alone can have a body still to come. */
  #latest: IncomingMessage | undefined;
  #writes = 0;
  #timer: Timer;

  /** The first request has `patience` milliseconds left in which to come. */
  constructor(host: HttpHost, socket: Socket, client: Address, patience: number) {
    this.socket = socket;
    this.stream = new SocketStream(socket);
    this.client = client;
    this.#host = host;
    socket.user = this;
    this.#idle(patience);
  }

  /** Whether the socket is open, and has not been handed on. */
  get isActive(): boolean {
    return !this.stream.destroyed;
  }

  /** How many requests are being answered. */
  get unanswered(): number {
    return this.#exchanges.size;
  }

  /** A request has come. The result aborts if it can no longer be answered. */
  begin(incoming: IncomingMessage, outgoing: ServerResponse): AbortSignal {
    this.#latest = incoming;
    if (this.#exchanges.size === 0) this.#watch();
    const exchange = new AbortController();
    this.#exchanges.set(outgoing, exchange);
    outgoing.once("finish", () => {
      if (this.#exchanges.delete(outgoing) && this.#exchanges.size === 0) this.#idle();
    });
    return exchange.signal;
  }

  /** Takes the socket from `node:http`, paused, with `rest` and all that followed it unread. */
  handOver(rest: Buffer = Buffer.alloc(0)): void {
    this.socket.unread(Buffer.concat([rest, this.stream.detach()]));
    this.#leave();
  }

  /** Ends the connection over a request that cannot be read to its end. */
  refuse(reason: RefusalReason): void {
    if (!this.isActive) return;
    const response = this.#host.refuse(reason, this.client);
    const [first] = this.#exchanges.keys();
    // The refusal must not end up inside another response, or behind the last.
    if (first?.headersSent || this.stream.writableEnded) return this.socket.destroy();
    this.handOver();
    sendLastResponse(this.#host, this.socket, response);
  }

  received(bytes: Buffer, start: number, end: number): number {
    if (!this.stream.push(copyOf(bytes, start, end)) && this.isActive) this.socket.pause();
    return end;
  }

  hungUp(): void {
    if (this.#exchanges.size > 0) this.socket.destroy();
  }

  ended(): void {
    this.stream.push(null);
  }

  wrote(): void {
    this.#writes++;
    this.stream.wrote();
    if (this.#exchanges.size === 0) this.#idle();
  }

  closed(): void {
    this.stream.destroy();
    this.#leave();
    this.#host.forget(this.socket);
  }

  finish(): void {
    if (this.#exchanges.size === 0) this.#idle();
  }

  /** Drops a client that has kept a request waiting at the same point for a whole period. */
  #watch(before?: string): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      const now = this.#awaited();
      if (now !== undefined && now === before) this.socket.destroy();
      else this.#watch(now);
    }, this.#host.idleTimeout);
  }

  /** Names the step that the client has to take. There is none while the wait is for the app. */
  #awaited(): string | undefined {
    if (this.socket.writer.buffered > 0) return `take write ${this.#writes}`;
    // Requests behind a response that ended the connection are never answered.
    if (this.stream.writableEnded) return "hang up";
    if (this.#latest?.readableFlowing && !this.#latest.complete) {
      return `send byte ${this.socket.bytesRead}`;
    }
  }

  #idle(timeout = this.#host.idleTimeout): void {
    const { socket } = this;
    this.#latest = undefined;
    clearTimeout(this.#timer);
    if (!this.isActive) return;
    if (this.#host.isStopping && socket.writer.buffered === 0) socket.destroy();
    else this.#timer = setTimeout(() => socket.destroy(), timeout);
  }

  #leave(): void {
    clearTimeout(this.#timer);
    for (const exchange of this.#exchanges.values()) {
      this.#host.inServeContext(() => exchange.abort());
    }
  }
}
