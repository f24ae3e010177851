import { Buffer } from "node:buffer";
import type { Address } from "../../gateway/messages.ts";
import type { Timer } from "../../util/timers.ts";
import { answerUpgrade } from "./handshake.ts";
import type { HttpHost } from "./host.ts";
import type { HttpServer } from "./http_server.ts";
import { HeadParser } from "./request_head.ts";
import type { Socket, SocketUser } from "./socket.ts";

/** A new connection, until its first bytes show which way it takes. */
export class FirstRequest implements SocketUser {
  readonly #host: HttpHost;
  readonly #http: HttpServer;
  readonly #socket: Socket;
  readonly #client: Address;
  readonly #parser = new HeadParser();
  readonly #startedAt = performance.now();
  readonly #timer: Timer;

  constructor(host: HttpHost, http: HttpServer, socket: Socket, client: Address) {
    this.#host = host;
    this.#http = http;
    this.#socket = socket;
    this.#client = client;
    this.#timer = setTimeout(() => socket.destroy(), host.idleTimeout);
  }

  received(bytes: Buffer, start: number, end: number): number {
    const result = this.#parser.push(bytes.toString("latin1", start, end));
    if (result === "incomplete") return end;
    if (result === "other") return this.#passOn(), end;
    clearTimeout(this.#timer);
    answerUpgrade(this.#host, this.#socket, this.#client, result.head);
    return end - (this.#parser.text.length - result.length);
  }

  ended(): void {
    if (this.#parser.text === "") return this.#socket.destroy();
    this.#passOn();
    this.#socket.user.ended?.();
  }

  closed(): void {
    clearTimeout(this.#timer);
    this.#host.forget(this.#socket);
  }

  finish(): void {
    this.#socket.destroy();
  }

  #passOn(): void {
    const socket = this.#socket;
    clearTimeout(this.#timer);
    const patience = this.#startedAt + this.#host.idleTimeout - performance.now();
    this.#http.adopt(socket, this.#client, Math.max(1, Math.ceil(patience)));
    const bytes = Buffer.from(this.#parser.text, "latin1");
    socket.user.received(bytes, 0, bytes.length);
  }
}
