import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import type { Address } from "../../gateway/messages.ts";
import type { Acceptance, Handshake, TransportEvents, Upgrade } from "../../gateway/transport.ts";
import { DONE, ignore } from "../../util/promises.ts";
import type { HttpHost } from "./host.ts";
import { MALFORMED, toRequest } from "./http_messages.ts";
import { sendLastResponse } from "./last_response.ts";
import { negotiate } from "./permessage_deflate.ts";
import type { RequestHead } from "./request_head.ts";
import type { Socket, SocketUser } from "./socket.ts";
import { type Compression, WsTransport } from "./transport.ts";

/** Stands for the 101 that has been written. */
const SWITCHED = new Response(null, { status: 101 });
/** RFC 6455, section 1.3. */
const GUID = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";

/** Answers a request for a socket, however it was parsed. It is the last request on `socket`. */
export function answerUpgrade(
  host: HttpHost,
  socket: Socket,
  client: Address,
  head: RequestHead,
): void {
  const request = toRequest(head, host.scheme);
  if (!request) return sendLastResponse(host, socket, host.refuse(MALFORMED, client), head);
  // What the client sends ahead of the answer waits for it.
  socket.pause();
  host.handle(socket.user = new WsHandshake(host, socket, client, request)).then((response) => {
    if (response !== SWITCHED) sendLastResponse(host, socket, response, head);
  });
}

/** A socket whose request the app is deciding on. */
class WsHandshake implements Handshake, SocketUser {
  readonly request: Request;
  readonly client: Address;
  readonly #host: HttpHost;
  readonly #socket: Socket;
  /** Read before the app can change the headers. */
  readonly #key: string | null;
  readonly #offer: string | null;
  #left: () => void = ignore;

  constructor(host: HttpHost, socket: Socket, client: Address, request: Request) {
    this.request = request;
    this.client = client;
    this.#host = host;
    this.#socket = socket;
    this.#key = request.headers.get("sec-websocket-key");
    this.#offer = host.compressor ? request.headers.get("sec-websocket-extensions") : null;
  }

  watch(left: () => void): void {
    this.#left = left;
  }

  upgrade(acceptance: Acceptance, events: TransportEvents): Upgrade {
    const socket = this.#socket;
    if (socket.isDestroyed) throw new Error("Cannot upgrade: the client has left");
    const agreement = this.#offer ? negotiate(this.#offer) : undefined;
    const compression = agreement && { agreement, compressor: this.#host.compressor! };
    socket.writer.add(switchingProtocols(this.#key!, acceptance, compression));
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
