import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import type { Address } from "../../gateway/messages.ts";
import type {
  Acceptance,
  Handshake,
  RequestSummary,
  TransportEvents,
  Upgrade,
} from "../../gateway/transport.ts";
import { DONE, ignore } from "../../util/promises.ts";
import type { HttpHost } from "./host.ts";
import { headerOf, MALFORMED, toRequest, urlOf } from "./http_messages.ts";
import { sendLastResponse } from "./last_response.ts";
import { negotiate } from "./permessage_deflate.ts";
import { PlainHeaders } from "./plain_headers.ts";
import type { RequestHead } from "./request_head.ts";
import type { Socket, SocketUser } from "./socket.ts";
import { type Compression, WsTransport } from "./transport.ts";

/** Stands for the 101 that has been written. */
const SWITCHED = new Response(null, { status: 101 });
/** RFC 6455, section 1.3. */
const GUID = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";

/**
 * Answers a request for a socket, which is the last request on `socket`. One that took the short
 * way comes with its `text`, and needs no `Request` unless it goes to the app's fallback.
 */
export function answerUpgrade(
  host: HttpHost,
  socket: Socket,
  client: Address,
  head: RequestHead,
  text?: string,
): void {
  const url = urlOf(head, host.scheme);
  const summary = text === undefined || url === undefined
    ? toRequest(head, host.scheme)
    : { url, method: head.method, headers: new PlainHeaders(head, text) };
  if (!summary) return sendLastResponse(host, socket, host.refuse(MALFORMED, client), head);
  // What the client sends ahead of the answer waits for it.
  socket.pause();
  const handshake = socket.user = new WsHandshake(host, socket, client, head, summary);
  host.handle(handshake).then((response) => {
    if (response !== SWITCHED) sendLastResponse(host, socket, response, head);
  });
}

/** A socket whose request the app is deciding on. */
class WsHandshake implements Handshake, SocketUser {
  readonly summary: RequestSummary;
  readonly client: Address;
  readonly #host: HttpHost;
  readonly #socket: Socket;
  readonly #head: RequestHead;
  #left: () => void = ignore;

  constructor(
    host: HttpHost,
    socket: Socket,
    client: Address,
    head: RequestHead,
    summary: RequestSummary,
  ) {
    this.summary = summary;
    this.client = client;
    this.#host = host;
    this.#socket = socket;
    this.#head = head;
  }

  /** It is read once, and only after the URL has parsed. */
  get request(): Request {
    return this.summary instanceof Request
      ? this.summary
      : toRequest(this.#head, this.#host.scheme)!;
  }

  watch(left: () => void): void {
    this.#left = left;
    // It may have gone while `node:http` still held the socket.
    if (this.#socket.hasHungUp) DONE.then(() => this.#socket.user.hungUp?.());
  }

  upgrade(acceptance: Acceptance, events: TransportEvents): Upgrade {
    const socket = this.#socket;
    if (socket.isDestroyed) throw new Error("Cannot upgrade: the client has left");
    const { compressor } = this.#host;
    const offer = compressor && headerOf(this.#head, "sec-websocket-extensions");
    const agreement = offer ? negotiate(offer) : undefined;
    const compression = agreement && { agreement, compressor: compressor! };
    const key = headerOf(this.#head, "sec-websocket-key")!;
    socket.writer.add(switchingProtocols(key, acceptance, compression));
    if (this.summary.headers instanceof PlainHeaders) this.summary.headers.shrink();
    const transport = socket.user = new WsTransport(socket, events, acceptance.limits, compression);
    this.#host.forget(socket);
    DONE.then(() => {
      socket.resume();
      events.opened();
    });
    return { transport, response: SWITCHED };
  }

  /** The socket is paused, so this is never called. */
  received(_bytes: Buffer, start: number): number {
    return start;
  }

  hungUp(): void {
    this.#socket.destroy();
  }

  closed(): void {
    this.#host.forget(this.#socket);
    this.#left();
  }
}

function switchingProtocols(
  key: string,
  { subprotocol, headers }: Acceptance,
  compression: Compression | undefined,
): Uint8Array {
  const accept = createHash("sha1").update(key + GUID).digest("base64");
  let text = "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
    `Sec-WebSocket-Accept: ${accept}\r\n`;
  if (compression) text += `Sec-WebSocket-Extensions: ${compression.agreement.response}\r\n`;
  if (subprotocol !== undefined) text += `Sec-WebSocket-Protocol: ${subprotocol}\r\n`;
  headers?.forEach((value, name) => text += `${name}: ${value}\r\n`);
  // Header values are bytes, one a character. Without any the text is ASCII, and UTF-8 is quicker.
  return Buffer.from(`${text}\r\n`, headers ? "latin1" : "utf8");
}
