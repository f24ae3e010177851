import type { IncomingMessage } from "node:http";
import type { Address } from "../../gateway/messages.ts";
import { ignore } from "../../util/promises.ts";
import type { Socket, SocketObserver } from "./socket.ts";

/** A connection for as long as it speaks HTTP: which requests are open, and how long it idles. */
export class Visit implements SocketObserver {
  readonly socket: Socket;
  readonly client: Address;
  /** Hears that the client has gone while a handshake was undecided. */
  onHangUp: () => void = ignore;
  /** Hears that the socket is closed or upgraded. */
  onEnd: () => void = ignore;

  readonly #idleTimeout: number;
  /** One for each request that is being answered. It aborts if the client goes first. */
  readonly #exchanges = new Set<AbortController>();
  /** The last of those requests, which alone can have a body still to come. */
  #latest: IncomingMessage | undefined;
  #writes = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #finishing: PromiseWithResolvers<void> | undefined;

  constructor(socket: Socket, client: Address, idleTimeout: number) {
    this.socket = socket;
    this.client = client;
    this.#idleTimeout = idleTimeout;
    socket.observer = this;
    // A client may still be sending a body that the answer refuses.
    socket.lingers = true;
    this.#idle();
  }

  /** How many requests are being answered. */
  get unanswered(): number {
    return this.#exchanges.size;
  }

  /** A request has come. */
  begin(incoming: IncomingMessage): AbortController {
    this.#latest = incoming;
    if (this.#exchanges.size === 0) this.#watch();
    const exchange = new AbortController();
    this.#exchanges.add(exchange);
    return exchange;
  }

  /** Its response has gone to the socket. */
  answered(exchange: AbortController): void {
    if (this.#exchanges.delete(exchange) && this.#exchanges.size === 0) this.#idle();
  }

  /** Closes the socket once nothing is being answered, and resolves when it has. */
  finish(): Promise<void> {
    this.#finishing ??= Promise.withResolvers();
    if (this.#exchanges.size === 0) this.#idle();
    return this.#finishing.promise;
  }

  /** The socket has become a WebSocket. */
  handOver(): void {
    this.socket.lingers = false;
    this.#end();
  }

  wrote(): void {
    this.#writes++;
    if (this.#exchanges.size === 0) this.#idle();
  }

  hungUp(): void {
    this.onHangUp();
    for (const exchange of this.#exchanges) exchange.abort();
    if (this.socket.destroyed) this.#end();
    else if (this.#exchanges.size > 0) this.socket.destroy();
  }

  /** Drops a client that has kept a request waiting at the same point for a whole period. */
  #watch(before?: string): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      const now = this.#awaited();
      if (now !== undefined && now === before) this.socket.destroy();
      else this.#watch(now);
    }, this.#idleTimeout);
  }

  /** Names the step that the client has to take. There is none while the wait is for the app. */
  #awaited(): string | undefined {
    const { socket } = this;
    if (socket.writer.buffered > 0) return `take write ${this.#writes}`;
    // Requests behind a response that ended the connection are never answered.
    if (socket.writableEnded) return "hang up";
    if (this.#latest?.readableFlowing && !this.#latest.complete) {
      return `send byte ${socket.bytesRead}`;
    }
  }

  #idle(): void {
    const { socket } = this;
    this.#latest = undefined;
    clearTimeout(this.#timer);
    if (socket.destroyed) return;
    if (this.#finishing && socket.writer.buffered === 0) socket.destroy();
    else this.#timer = setTimeout(() => socket.destroy(), this.#idleTimeout);
  }

  #end(): void {
    clearTimeout(this.#timer);
    this.onEnd();
    this.#finishing?.resolve();
  }
}
