import type { Buffer } from "node:buffer";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { Address } from "../../gateway/messages.ts";
import { ignore } from "../../util/promises.ts";
import { answerUpgrade } from "./handshake.ts";
import type { HttpHost, RefusalReason } from "./host.ts";
import { Http1Connection } from "./http1_connection.ts";
import { MALFORMED, type ResponseSink, sendResponse, toRequest } from "./http_messages.ts";
import { bodyOf, checkLength } from "./request_body.ts";
import type { RequestHead } from "./request_head.ts";
import type { Socket } from "./socket.ts";
import { keepConnectionsAlive } from "./workarounds.ts";

/** As much as `Deno.serve` takes. */
const MAX_HEAD_BYTES = 64 * 1024;
/** From here on, `node:http` leaves headers out. */
const TOO_MANY_HEADERS = 1000;
/** The most requests that one connection may have running. `node:http` sets no bound. */
const MAX_PIPELINED = 64;

const HEAD_TOO_LARGE: RefusalReason = {
  status: 431,
  detail: "The request's headers are too large",
  cause: `a request's line and headers are over ${MAX_HEAD_BYTES} bytes`,
};
const HEADERS_TOO_MANY: RefusalReason = {
  ...HEAD_TOO_LARGE,
  cause: `a request has ${TOO_MANY_HEADERS} headers or more`,
};
const UNKNOWN_EXPECTATION: RefusalReason = {
  status: 417,
  detail: "Only 100-continue can be expected",
};

/** `node:http` must answer no request by itself: the connection would not know that it is in use. */
export const HTTP_OPTIONS = {
  shouldUpgradeCallback: asksForSocket,
  keepAliveTimeout: 0,
  requireHostHeader: false,
  maxHeaderSize: MAX_HEAD_BYTES,
};

/** The long way: has `node:http` parse a connection's requests, and passes each to the app. */
export class HttpServer {
  readonly #host: HttpHost;
  readonly #http = createServer(HTTP_OPTIONS);
  /** By their streams. */
  readonly #connections = new WeakMap<object, Http1Connection>();

  constructor(host: HttpHost) {
    this.#host = host;
    keepConnectionsAlive(this.#http);
    const check = (incoming: IncomingMessage) =>
      checkHeaderCount(incoming) ?? checkLength(incoming, host);
    this.#http.on("request", (incoming, outgoing) => {
      this.#request(incoming, outgoing, check(incoming));
    });
    this.#http.on("checkContinue", (incoming, outgoing) => {
      const reason = check(incoming);
      if (!reason) outgoing.writeContinue();
      this.#request(incoming, outgoing, reason);
    });
    this.#http.on("checkExpectation", (incoming, outgoing) => {
      this.#request(incoming, outgoing, UNKNOWN_EXPECTATION);
    });
    this.#http.on("upgrade", (incoming, _stream, rest) => this.#upgrade(incoming, rest));
    this.#http.on(
      "connect",
      (_incoming, stream) => this.#connections.get(stream)!.refuse(MALFORMED),
    );
    this.#http.on("clientError", ({ code }: NodeJS.ErrnoException, stream) => {
      const reason = code === "HPE_HEADER_OVERFLOW" ? HEAD_TOO_LARGE : MALFORMED;
      this.#connections.get(stream)!.refuse(reason);
    });
  }

  /** Becomes the user of `socket`, whose first request has `patience` milliseconds left. */
  adopt(socket: Socket, client: Address, patience: number): void {
    const connection = new Http1Connection(this.#host, socket, client, patience);
    this.#connections.set(connection.stream, connection);
    this.#http.emit("connection", connection.stream);
  }

  async #request(
    incoming: IncomingMessage,
    outgoing: ServerResponse,
    reason: RefusalReason | undefined,
  ): Promise<void> {
    const host = this.#host;
    const connection = this.#connections.get(incoming.socket)!;
    const { client, stream } = connection;
    if (!connection.isActive || connection.unanswered >= MAX_PIPELINED) {
      return void stream.destroy();
    }
    const signal = connection.begin(incoming, outgoing);
    outgoing.on("error", ignore);
    let request: Request | undefined;
    if (!reason) {
      const body = bodyOf(incoming, outgoing, host, (late) => connection.refuse(late));
      request = toRequest(headOf(incoming), host.scheme, { signal, body });
    } else if (reason.cause) outgoing.setHeader("connection", "close");
    const response =
      await (request
        ? host.handle({ request, client, upgrade: cannotUpgrade })
        : host.refuse(reason ?? MALFORMED, client));
    await sendResponse(response, sinkOf(outgoing, connection), signal, host.log);
  }

  #upgrade(incoming: IncomingMessage, rest: Buffer): void {
    const connection = this.#connections.get(incoming.socket)!;
    // An earlier response would end up among the frames.
    if (!connection.isActive || connection.unanswered > 0) return void connection.stream.destroy();
    const reason = checkHeaderCount(incoming);
    if (reason) return connection.refuse(reason);
    connection.handOver(rest);
    answerUpgrade(this.#host, connection.socket, connection.client, headOf(incoming));
  }
}

/** Other upgrades, such as `h2c`, are served as plain requests, bodies included. */
function asksForSocket({ headers }: IncomingMessage): boolean {
  return /websocket/i.test(headers.upgrade ?? "");
}

/** Deno's `headersDistinct` would do the joining, but throws for a header named `constructor`. */
export function headOf({ method, url, httpVersion, rawHeaders }: IncomingMessage): RequestHead {
  const headers = new Map<string, string>();
  for (let i = 0; i < rawHeaders.length; i += 2) {
    const name = rawHeaders[i].toLowerCase();
    const earlier = headers.has(name) ? headers.get(name) + (name === "cookie" ? "; " : ", ") : "";
    headers.set(name, earlier + rawHeaders[i + 1]);
  }
  return { method: method!, target: url!, version: httpVersion, headers: [...headers] };
}

function checkHeaderCount({ rawHeaders }: IncomingMessage): RefusalReason | undefined {
  if (rawHeaders.length / 2 >= TOO_MANY_HEADERS) return HEADERS_TOO_MANY;
}

function sinkOf(outgoing: ServerResponse, { stream }: Http1Connection): ResponseSink {
  return {
    takesBody: outgoing.req.method !== "HEAD",
    start({ status, headers }, hasBody) {
      outgoing.statusCode = status;
      for (const [name, value] of headers) outgoing.appendHeader(name, value);
      if (hasBody) outgoing.flushHeaders();
    },
    write: (chunk, done) => void outgoing.write(chunk, done),
    end: () => void outgoing.end(),
    destroy: () => void stream.destroy(),
  };
}

function cannotUpgrade(): never {
  throw new Error("Cannot upgrade: the request did not ask for it");
}
