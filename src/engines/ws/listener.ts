import { AsyncLocalStorage } from "node:async_hooks";
import { createSecureContext, type SecureContext } from "node:tls";
import { denial } from "../../gateway/denial.ts";
import type { Address } from "../../gateway/messages.ts";
import type { Handshake } from "../../gateway/transport.ts";
import { IndexedSet } from "../../util/indexed_set.ts";
import type { Log } from "../../util/log.ts";
import { Compressor } from "./compressor.ts";
import { FirstRequest } from "./first_request.ts";
import type { HttpHost, RefusalReason } from "./host.ts";
import { HttpServer } from "./http_server.ts";
import { Socket } from "./socket.ts";
import { TlsStream } from "./tls.ts";
import { checkCertificate, checkDenoVersion, checkReusePort } from "./workarounds.ts";

export interface ListenerInit {
  readonly port: number;
  readonly hostname: string;
  readonly tls: { cert: string; key: string } | undefined;
  readonly reusePort?: boolean;
  /** The size from which messages are compressed, if they are. */
  readonly threshold: number | undefined;
  /** Default: none. */
  readonly maxBodyBytes?: number;
  readonly bodyTimeout?: number;
  /** How long a connection may stay idle, or stall a request. Default: a minute. */
  readonly idleTimeout?: number;
  readonly log: Log;
  /** Answers any request. It does not reject. */
  handle(handshake: Handshake): Promise<Response>;
  /** Hears of a request that the engine has refused by itself. */
  refused?(reason: RefusalReason, client: Address): void;
}

/** The pause after a failed accept, which would otherwise fail again at once. */
const ACCEPT_RETRY = 100;

/** Accepts connections, and keeps those that speak HTTP. An upgraded one belongs to the gateway. */
export class WsListener implements HttpHost {
  readonly addr: Deno.NetAddr;
  readonly scheme: "http" | "https";
  readonly idleTimeout: number;
  readonly maxBodyBytes: number;
  readonly bodyTimeout: number;
  readonly compressor: Compressor | undefined;
  readonly log: Log;
  readonly inServeContext: HttpHost["inServeContext"] = AsyncLocalStorage.snapshot();
  isStopping = false;

  readonly #init: ListenerInit;
  readonly #listener: Deno.TcpListener;
  readonly #secureContext: SecureContext | undefined;
  readonly #http: HttpServer;
  readonly #sockets = new IndexedSet<Socket>();
  readonly #accepting: Promise<void>;
  readonly #emptied = Promise.withResolvers<void>();

  /** Throws if it cannot listen. */
  constructor(init: ListenerInit) {
    const { port, hostname, tls, reusePort, threshold, log } = this.#init = init;
    checkDenoVersion(Deno.version.deno);
    if (reusePort) checkReusePort();
    const address = { port, hostname, reusePort };
    if (tls) checkCertificate({ ...address, ...tls });
    this.#secureContext = tls && createSecureContext(tls);
    this.#listener = Deno.listen({ ...address, tcpBacklog: 4096 });
    this.addr = this.#listener.addr;
    this.scheme = tls ? "https" : "http";
    this.idleTimeout = init.idleTimeout ?? 60_000;
    this.maxBodyBytes = init.maxBodyBytes ?? Infinity;
    this.bodyTimeout = init.bodyTimeout ?? Infinity;
    this.compressor = threshold === undefined ? undefined : new Compressor(threshold, log);
    this.log = log;
    this.#http = new HttpServer(this);
    this.#accepting = this.#accept();
  }

  /** Stops listening, and resolves when the HTTP requests in flight are answered. */
  async stop(): Promise<void> {
    if (!this.isStopping) this.#listener.close();
    this.isStopping = true;
    this.compressor?.stop();
    await this.#accepting;
    for (const socket of this.#sockets.map((socket) => socket)) socket.user.finish?.();
    if (this.#sockets.size > 0) await this.#emptied.promise;
  }

  /** Drops what `stop` is waiting for. */
  abort(): void {
    for (const socket of this.#sockets.map((socket) => socket)) socket.destroy();
  }

  handle(handshake: Handshake): Promise<Response> {
    return this.inServeContext(() => this.#init.handle(handshake));
  }

  refuse(reason: RefusalReason, client: Address): Response {
    this.inServeContext(() => this.#init.refused?.(reason, client));
    return denial(reason.status, reason.detail);
  }

  forget(socket: Socket): void {
    this.#sockets.delete(socket);
    if (this.isStopping && this.#sockets.size === 0) this.#emptied.resolve();
  }

  async #accept(): Promise<void> {
    let failing = false;
    while (!this.isStopping) {
      try {
        this.#welcome(await this.#listener.accept());
        failing = false;
      } catch (error) {
        if (this.isStopping) return;
        if (!failing) this.log.error("could not accept a connection", error);
        failing = true;
        await new Promise((resolve) => setTimeout(resolve, ACCEPT_RETRY));
      }
    }
  }

  #welcome(conn: Deno.TcpConn): void {
    if (this.isStopping) return conn.close();
    try {
      conn.setNoDelay();
    } catch {
      // The client has already gone, as the first read will find.
    }
    // Each address has a shape of its own, which would miss the cache of a plain property access.
    const { remoteAddr } = conn;
    const client = {
      hostname: Reflect.get(remoteAddr, "hostname"),
      port: Reflect.get(remoteAddr, "port"),
    };
    const socket = new Socket(
      this.#secureContext ? new TlsStream(conn, this.#secureContext) : conn,
    );
    socket.user = new FirstRequest(this, this.#http, socket, client);
    this.#sockets.add(socket);
  }
}
