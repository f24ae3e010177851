/** Raw WebSocket clients, driven by a blocking loop. The server must be another process. */

import { bytesOf, clientFrame, COMPRESSED, Opcode } from "./frames.ts";
import * as libc from "./libc.ts";
import { TlsClient } from "./openssl.ts";

// The sample key of RFC 6455, and its answer.
const KEY = "dGhlIHNhbXBsZSBub25jZQ==";
const ACCEPT = "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=";
const NORMAL_CLOSE = clientFrame(Uint8Array.of(0x03, 0xe8), Opcode.CLOSE);
const PATIENCE = 20_000;
const MAX_OPENING = 64;
const decoder = new TextDecoder("latin1");

/** Neither side may refer to an earlier message, so that frames can be made ahead of a run. */
const OFFER = "permessage-deflate; server_no_context_takeover; client_no_context_takeover";

/** What clients ask of their server. */
export interface ClientOptions {
  tls?: boolean;
  /** Offers permessage-deflate. */
  compression?: boolean;
}

/** One connection. */
export class Client {
  state: "opening" | "open" | "closing" | "closed" = "opening";
  /** The messages that came before the one being handled. */
  received = 0;
  /** When it last connected or sent, by `performance.now()`. */
  sentAt: number = performance.now();
  /** The start of a frame or response whose rest has not come. */
  partial: Uint8Array | undefined;

  /** Whether the server agreed to permessage-deflate. */
  compresses = false;
  readonly #tls: TlsClient | undefined;

  constructor(readonly fd: number, tls = false) {
    this.#tls = tls ? new TlsClient(fd) : undefined;
  }

  /** Writes frames from `clientFrame`. */
  send(frames: Uint8Array): void {
    this.sentAt = performance.now();
    this.write(frames);
  }

  /** Starts the closing handshake. */
  close(): void {
    this.state = "closing";
    this.write(NORMAL_CLOSE);
  }

  /** Writes, and leaves `sentAt` alone. */
  write(bytes: Uint8Array): void {
    if (this.#tls) this.#tls.send(bytes);
    else libc.send(this.fd, bytes);
  }

  /** Returns the count, -1 for nothing, or 0 once the link has ended. */
  read(into: Uint8Array): number {
    return this.#tls ? this.#tls.receive(into) : libc.receive(this.fd, into);
  }

  drop(): void {
    this.#tls?.free();
    libc.close(this.fd);
  }
}

/** Clients of one server. A denial, a dropped link or an unasked close makes `run` throw. */
export class Clients implements Disposable {
  onOpen: (client: Client) => void = () => {};
  /** The payload is valid only during the call. The opcode keeps its `COMPRESSED` bit. */
  onMessage: (client: Client, payload: Uint8Array, opcode: number) => void = () => {};
  /** The server has answered `client.close()` and ended the link. */
  onClose: (client: Client) => void = () => {};
  /** When the bytes being handled were read, by `performance.now()`. */
  now: number = performance.now();

  readonly #port: number;
  readonly #options: ClientOptions;
  readonly #poller = new libc.Poller();
  readonly #byFd: (Client | undefined)[] = [];
  readonly #buffer = new Uint8Array(4 << 20);
  readonly #view = new DataView(this.#buffer.buffer);
  readonly #requests = new Map<string, Uint8Array>();
  #opening = 0;

  constructor(port: number, options: ClientOptions = {}) {
    this.#options = options;
    this.#port = port;
  }

  /** Starts one handshake. */
  connect(path: string): Client {
    const client = new Client(libc.connect(this.#port), this.#options.tls);
    this.#byFd[client.fd] = client;
    this.#poller.add(client.fd);
    this.#opening++;
    client.send(this.#request(path));
    return client;
  }

  /** Opens `count` connections, a few at a time, and returns once all are open. */
  open(path: string | ((index: number) => string), count: number): Client[] {
    const clients = Array.from({ length: count }, (_, index) => {
      this.run(() => this.#opening < MAX_OPENING);
      return this.connect(typeof path === "string" ? path : path(index));
    });
    this.run(() => this.#opening === 0);
    return clients;
  }

  /** Reads and dispatches until `done`. Throws if the server stays silent. */
  run(done: () => boolean): void {
    this.now = performance.now();
    while (!done()) {
      this.#poller.wait(20, this.#read);
      if (performance.now() - this.now > PATIENCE) throw new Error("The server stopped answering");
    }
  }

  /** Reads and dispatches for a time. */
  runFor(duration: number): void {
    const end = performance.now() + duration;
    while (performance.now() < end) this.#poller.wait(5, this.#read);
  }

  /** Drops every connection. */
  [Symbol.dispose](): void {
    for (const client of this.#byFd) client?.drop();
    this.#poller.close();
  }

  #request(path: string): Uint8Array {
    let request = this.#requests.get(path);
    if (request) return request;
    request = bytesOf(
      `GET ${path} HTTP/1.1\r\nHost: 127.0.0.1:${this.#port}\r\nUser-Agent: bench\r\n` +
        `Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n` +
        (this.#options.compression ? `Sec-WebSocket-Extensions: ${OFFER}\r\n` : "") +
        `Sec-WebSocket-Key: ${KEY}\r\n\r\n`,
    );
    this.#requests.set(path, request);
    return request;
  }

  readonly #read = (fd: number): void => {
    const client = this.#byFd[fd]!;
    const buffer = this.#buffer;
    const kept = client.partial?.length ?? 0;
    if (client.partial) buffer.set(client.partial);
    const count = client.read(kept ? buffer.subarray(kept) : buffer);
    if (count < 0) return;
    this.now = performance.now();
    if (count === 0) return this.#ended(client);
    const end = kept + count;
    let offset = client.state === "opening" ? this.#readResponse(client, end) : 0;
    if (client.state !== "opening") offset = this.#readFrames(client, offset, end);
    client.partial = offset < end ? buffer.slice(offset, end) : undefined;
  };

  #readResponse(client: Client, end: number): number {
    const text = decoder.decode(this.#buffer.subarray(0, end));
    const length = text.indexOf("\r\n\r\n");
    if (length < 0) return 0;
    if (!text.startsWith("HTTP/1.1 101") || !text.includes(ACCEPT)) {
      throw new Error(`The server did not upgrade: ${text}`);
    }
    client.state = "open";
    client.compresses = text.includes("permessage-deflate");
    this.#opening--;
    this.onOpen(client);
    return length + 4;
  }

  #readFrames(client: Client, offset: number, end: number): number {
    const buffer = this.#buffer;
    while (offset + 2 <= end) {
      let size = buffer[offset + 1];
      const start = offset + (size < 126 ? 2 : size === 126 ? 4 : 10);
      if (start > end) break;
      if (size === 126) size = this.#view.getUint16(offset + 2);
      else if (size === 127) size = this.#view.getUint32(offset + 6);
      if (start + size > end) break;
      this.#frame(client, buffer[offset] ^ 0x80, buffer.subarray(start, start + size));
      offset = start + size;
    }
    return offset;
  }

  #frame(client: Client, opcode: number, payload: Uint8Array): void {
    const kind = client.compresses ? opcode & ~COMPRESSED : opcode;
    if (kind === Opcode.TEXT || kind === Opcode.BINARY) {
      this.onMessage(client, payload, opcode);
      client.received++;
    } else if (opcode === Opcode.PING) {
      if (client.state === "open") client.write(clientFrame(payload, Opcode.PONG));
    } else if (opcode !== Opcode.CLOSE) {
      throw new Error(`The server sent a frame that starts with ${opcode ^ 0x80}`);
    } else if (client.state === "closing") {
      client.state = "closed";
    } else {
      const code = (payload[0] << 8) | payload[1];
      throw new Error(`The server closed with ${code} ${decoder.decode(payload.subarray(2))}`);
    }
  }

  #ended(client: Client): void {
    if (client.state !== "closed") throw new Error(`The server dropped a client: ${client.state}`);
    this.#byFd[client.fd] = undefined;
    client.drop();
    this.onClose(client);
  }
}
