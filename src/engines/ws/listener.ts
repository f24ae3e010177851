import type { Buffer } from "node:buffer";
import { createServer, type IncomingMessage, ServerResponse } from "node:http";
import { createSecureContext, type SecureContext } from "node:tls";
import type { Address } from "../../gateway/messages.ts";
import type { Handshake } from "../../gateway/transport.ts";
import type { Log } from "../../util/log.ts";
import { ignore } from "../../util/promises.ts";
import { bodyOf, sendResponse, toRequest } from "./http.ts";
import { toLink } from "./link.ts";
import { Socket } from "./socket.ts";
import { TlsLink } from "./tls.ts";
import { Upgrader } from "./upgrader.ts";
import { Visit } from "./visit.ts";

export interface ListenerInit {
  readonly port: number;
  readonly hostname: string;
  readonly tls: { cert: string; key: string } | undefined;
  /** The size from which messages are compressed, if they are. */
  readonly threshold: number | undefined;
  /** How long a connection may stay idle, or stall a request. Default: a minute. */
  readonly idleTimeout?: number;
  readonly log: Log;
  /** Answers any request. It does not reject. */
  handle(handshake: Handshake): Promise<Response>;
}

/** Stands for the 101 that `ws` has written. */
const SWITCHED = new Response(null, { status: 101 });
/** The most requests that one connection may have running. `node:http` sets no bound. */
const MAX_PIPELINED = 64;
/** The pause after a failed accept, which would otherwise fail again at once. */
const ACCEPT_RETRY = 100;

/** Accepts connections, has `node:http` parse their requests, and passes each to the app. */
export class WsListener {
  readonly addr: Deno.NetAddr;
  readonly #init: ListenerInit;
  readonly #listener: Deno.TcpListener;
  readonly #secureContext: SecureContext | undefined;
  readonly #upgrader: Upgrader;
  /** It must answer no request by itself: a visit would not know that the socket is in use. */
  readonly #http = createServer({
    shouldUpgradeCallback: asksForSocket,
    keepAliveTimeout: 0,
    requireHostHeader: false,
  });
  /** The connections that speak HTTP. An upgraded one belongs to the gateway. */
  readonly #visits = new Map<unknown, Visit>();
  readonly #accepting: Promise<void>;
  #stopped = false;

  /** Throws if it cannot listen. */
  constructor(init: ListenerInit) {
    const { port, hostname, tls } = init;
    this.#init = init;
    // `node:tls` would find a bad certificate only when the first client came.
    if (tls) Deno.listenTls({ port, hostname, ...tls }).close();
    this.#secureContext = tls && createSecureContext(tls);
    this.#listener = Deno.listen({ port, hostname, tcpBacklog: 4096 });
    this.addr = this.#listener.addr;
    this.#upgrader = new Upgrader(init.threshold);
    // Deno's `node:http` drops a connection after each response if it thinks the server has closed.
    Object.defineProperty(this.#http, "listening", { value: true });
    this.#http.on("request", (incoming, outgoing) => this.#request(incoming, outgoing));
    this.#http.on("checkExpectation", (incoming, outgoing) => {
      this.#request(incoming, outgoing, new Response(null, { status: 417 }));
    });
    this.#http.on("upgrade", (incoming, socket, head) => {
      this.#upgrade(incoming, socket as Socket, head);
    });
    this.#accepting = this.#accept();
  }

  /** Stops listening, and resolves when the HTTP requests in flight are answered. */
  async stop(): Promise<void> {
    if (!this.#stopped) this.#listener.close();
    this.#stopped = true;
    await this.#accepting;
    await Promise.all([...this.#visits.values()].map((visit) => visit.finish()));
  }

  /** Drops what `stop` is waiting for. */
  abort(): void {
    for (const { socket } of this.#visits.values()) socket.destroy();
  }

  async #accept(): Promise<void> {
    let failing = false;
    while (!this.#stopped) {
      try {
        this.#welcome(await this.#listener.accept());
        failing = false;
      } catch (error) {
        if (this.#stopped) return;
        if (!failing) this.#init.log.error("could not accept a connection", error);
        failing = true;
        await new Promise((resolve) => setTimeout(resolve, ACCEPT_RETRY));
      }
    }
  }

  #welcome(conn: Deno.TcpConn): void {
    try {
      conn.setNoDelay();
    } catch {
      // The client has already gone, as the first read will find.
    }
    const { hostname, port } = conn.remoteAddr;
    const link = toLink(conn);
    const socket = new Socket(this.#secureContext ? new TlsLink(link, this.#secureContext) : link);
    const visit = new Visit(socket, { hostname, port }, this.#init.idleTimeout ?? 60_000);
    this.#visits.set(socket, visit);
    visit.onEnd = () => this.#visits.delete(socket);
    this.#http.emit("connection", socket);
  }

  async #request(
    incoming: IncomingMessage,
    outgoing: ServerResponse,
    refusal?: Response,
  ): Promise<void> {
    const visit = this.#visits.get(incoming.socket);
    if (!visit || visit.unanswered >= MAX_PIPELINED) return void incoming.socket.destroy();
    const exchange = visit.begin(incoming);
    outgoing.once("finish", () => visit.answered(exchange));
    const init = { signal: exchange.signal, body: bodyOf(incoming, outgoing) };
    const response = refusal ??
      await this.#handle(incoming, visit.client, init, { upgrade: refuse });
    await this.#send(response, outgoing, visit, exchange.signal);
  }

  async #upgrade(incoming: IncomingMessage, socket: Socket, head: Buffer): Promise<void> {
    const visit = this.#visits.get(socket);
    // An earlier response would end up among the frames.
    if (!visit || visit.unanswered > 0) return void socket.destroy();
    const exchange = visit.begin(incoming);
    const response = await this.#handle(incoming, visit.client, undefined, {
      watch: (left) => visit.onHangUp = left,
      upgrade: (acceptance, events) => {
        const transport = this.#upgrader.upgrade({ incoming, socket, head }, acceptance, events);
        visit.handOver();
        return { transport, response: SWITCHED };
      },
    });
    if (response === SWITCHED) return;
    // The parser has let go of this socket, so the denial is the last thing on it.
    const outgoing = new ServerResponse(incoming);
    outgoing.shouldKeepAlive = false;
    outgoing.once("finish", () => {
      visit.answered(exchange);
      socket.end();
    });
    socket.resume();
    outgoing.assignSocket(incoming.socket);
    await this.#send(response, outgoing, visit, exchange.signal);
  }

  #handle(
    incoming: IncomingMessage,
    client: Address,
    init: RequestInit | undefined,
    methods: Pick<Handshake, "upgrade" | "watch">,
  ): Response | Promise<Response> {
    let request: Request;
    try {
      request = toRequest(incoming, this.#init.tls ? "https" : "http", init);
    } catch {
      return new Response(null, { status: 400 });
    }
    return this.#init.handle({ request, client, ...methods });
  }

  async #send(
    response: Response,
    outgoing: ServerResponse,
    { socket }: Visit,
    gone: AbortSignal,
  ): Promise<void> {
    outgoing.on("error", ignore);
    try {
      await sendResponse(response, outgoing, gone);
    } catch (error) {
      if (!gone.aborted) this.#init.log.error("could not send a response", error);
      socket.destroy();
    }
  }
}

/** Other upgrades, such as `h2c`, are served as plain requests, bodies included. */
function asksForSocket({ headers }: IncomingMessage): boolean {
  return /websocket/i.test(headers.upgrade ?? "");
}

function refuse(): never {
  throw new Error("Cannot upgrade: the request did not ask for it");
}
