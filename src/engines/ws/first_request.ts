import { Buffer } from "node:buffer";
import type { Address } from "../../gateway/messages.ts";
import { startInterval, stopInterval, type Ticker } from "../../gateway/shared_interval.ts";
import { answerUpgrade } from "./handshake.ts";
import type { HttpHost } from "./host.ts";
import type { HttpServer } from "./http_server.ts";
import { HeadParser } from "./request_head.ts";
import type { Socket, SocketUser } from "./socket.ts";

/** The text is kept with the connection, so it should hold little of what follows the head. */
const MAX_PIECE = 2048;

/** A new connection, until its first bytes show which way it takes. */
export class FirstRequest implements SocketUser, Ticker {
  index = 0;
  group: Ticker["group"] = undefined;
  readonly #host: HttpHost;
  readonly #http: HttpServer;
  readonly #socket: Socket;
  readonly #client: Address;
  readonly #parser = new HeadParser();
  readonly #startedAt = performance.now();

  constructor(host: HttpHost, http: HttpServer, socket: Socket, client: Address) {
    this.#host = host;
    this.#http = http;
    this.#socket = socket;
    this.#client = client;
    startInterval(this, host.idleTimeout);
  }

  received(bytes: Buffer, start: number, end: number): number {
    end = Math.min(end, start + MAX_PIECE);
    const result = this.#parser.push(bytes.toString("latin1", start, end));
    if (result === "incomplete") return end;
    if (result === "other") return this.#passOn(), end;
    stopInterval(this, this.#host.idleTimeout);
    const { text } = this.#parser;
    answerUpgrade(this.#host, this.#socket, this.#client, result.head, text);
    return end - (text.length - result.length);
  }

  ended(): void {
    if (this.#parser.text === "") return this.#socket.destroy();
    this.#passOn();
    this.#socket.user.ended?.();
  }

  closed(): void {
    stopInterval(this, this.#host.idleTimeout);
    this.#host.forget(this.#socket);
  }

  finish(): void {
    this.#socket.destroy();
  }

  /** No whole request has come in time. */
  tick(): void {
    this.#socket.destroy();
  }

  #passOn(): void {
    const socket = this.#socket;
    stopInterval(this, this.#host.idleTimeout);
    const patience = this.#startedAt + this.#host.idleTimeout - performance.now();
    this.#http.adopt(socket, this.#client, Math.max(1, Math.ceil(patience)));
    const bytes = Buffer.from(this.#parser.text, "latin1");
    socket.user.received(bytes, 0, bytes.length);
  }
}
