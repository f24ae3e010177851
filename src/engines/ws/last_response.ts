import { Buffer } from "node:buffer";
import { STATUS_CODES } from "node:http";
import { checkHeaders } from "../../gateway/handshake.ts";
import { ignore } from "../../util/promises.ts";
import type { Timer } from "../../util/timers.ts";
import type { HttpHost } from "./host.ts";
import { type ResponseSink, sendResponse } from "./http_messages.ts";
import type { RequestHead } from "./request_head.ts";
import type { Socket, SocketUser } from "./socket.ts";

/** Sends a denial or a refusal on a socket that `node:http` does not hold, and then closes it. */
export function sendLastResponse(
  host: HttpHost,
  socket: Socket,
  response: Response,
  head?: RequestHead,
): void {
  if (socket.isDestroyed) return void response.body?.cancel().catch(ignore);
  const sink = socket.user = new LastResponse(host, socket, head);
  socket.resume();
  sendResponse(response, sink, sink.gone.signal, host.log);
}

class LastResponse implements SocketUser, ResponseSink {
  readonly gone = new AbortController();
  readonly takesBody: boolean;
  readonly #host: HttpHost;
  readonly #socket: Socket;
  /** In HTTP/1.0, the end of the connection ends the body. */
  #isChunked: boolean;
  #isDone = false;
  #whenEmpty: () => void = ignore;
  #timer: Timer;

  constructor(host: HttpHost, socket: Socket, head: RequestHead | undefined) {
    this.#host = host;
    this.#socket = socket;
    this.takesBody = head?.method !== "HEAD";
    this.#isChunked = head?.version !== "1.0";
  }

  start({ status, headers }: Response, hasBody: boolean): void {
    let text = `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? "unknown"}\r\n`;
    for (const [name, value] of checkHeaders(headers)) {
      if (name !== "connection" && name !== "transfer-encoding") text += `${name}: ${value}\r\n`;
    }
    if (!headers.has("date")) text += `Date: ${new Date().toUTCString()}\r\n`;
    const hasLength = headers.has("content-length");
    this.#isChunked &&= hasBody && !hasLength;
    if (this.#isChunked) text += "Transfer-Encoding: chunked\r\n";
    else if (!hasBody && !hasLength && this.takesBody && status !== 204 && status !== 304) {
      text += "Content-Length: 0\r\n";
    }
    this.#add(`${text}Connection: close\r\n\r\n`);
  }

  write(chunk: Uint8Array, done: () => void): void {
    const bytes = Buffer.from(chunk);
    if (bytes.length === 0) return done();
    this.#whenEmpty = done;
    if (this.#isChunked) this.#add(`${bytes.length.toString(16)}\r\n`);
    this.#socket.writer.add(bytes);
    this.#add(this.#isChunked ? "\r\n" : "");
  }

  end(): void {
    this.#isDone = true;
    this.#add(this.#isChunked ? "0\r\n\r\n" : "");
    // The client may still be sending what the answer refuses.
    this.#socket.end(true);
    if (this.#host.isStopping) this.finish();
  }

  destroy(): void {
    this.#socket.destroy();
  }

  received(_bytes: Buffer, _start: number, end: number): number {
    return end;
  }

  hungUp(): void {
    if (!this.#isDone) this.destroy();
  }

  wrote(): void {
    this.#watch();
    if (this.#socket.writer.buffered === 0) this.#whenEmpty();
    if (this.#host.isStopping) this.finish();
  }

  closed(): void {
    clearTimeout(this.#timer);
    this.#host.forget(this.#socket);
    this.gone.abort();
  }

  finish(): void {
    if (this.#isDone && this.#socket.writer.buffered === 0) this.destroy();
  }

  #add(text: string): void {
    this.#socket.writer.add(Buffer.from(text, "latin1"));
    this.#watch();
  }

  /** Bounds each wait for the client: to take a write, or to hang up. */
  #watch(): void {
    clearTimeout(this.#timer);
    if (!this.#isDone && this.#socket.writer.buffered === 0) return;
    this.#timer = setTimeout(() => this.destroy(), this.#host.idleTimeout);
  }
}
