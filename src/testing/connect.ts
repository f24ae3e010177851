import { type App, dispatcherOf } from "../app/app.ts";
import type { Failure } from "../dependencies/resolver.ts";
import { MemorySocket } from "../engines/memory/socket.ts";
import type { Address } from "../gateway/messages.ts";
import { duration, onlyKnown } from "../util/options.ts";
import { within } from "../util/timers.ts";
import { TestConnection } from "./test_connection.ts";

/** Options of {@linkcode connect}. */
export interface ConnectOptions {
  /** Headers of the handshake, such as `Cookie` or `Origin`. */
  headers?: HeadersInit;
  /** The subprotocols to offer. */
  protocols?: string | readonly string[];
  /** What `ws.client` is. Default: 127.0.0.1. */
  client?: Address;
  /** How long the handshake, each receive and the close may take. Default: 5 s. */
  timeout?: number;
  /** Aborting it during the handshake makes the client leave. */
  signal?: AbortSignal;
}

/** The app refused the handshake. */
export class DenialError extends Error {
  /** The name of the class. */
  override readonly name: string = "DenialError";
  /** What it answered. The body is unread. */
  readonly response: Response;

  /** Wraps a response that is not a 101. */
  constructor(response: Response) {
    super(`The handshake was denied with status ${response.status}`);
    this.response = response;
  }
}

/**
 * Connects to `app` in this process: no port and no permissions, but the same limits and close
 * rules. A denial rejects with {@linkcode DenialError}. An error that the app does not handle is
 * thrown into the test: by this call, by the receive that meets the close, or on disposal.
 *
 * @example
 * ```ts
 * import { App } from "@hawser/hawser";
 * import { connect } from "@hawser/hawser/testing";
 * import assert from "node:assert/strict";
 *
 * const app = new App().websocket("/hello/:name", async (ws) => {
 *   await ws.accept();
 *   await ws.sendText(`Hello, ${ws.pathParams.name}`);
 * });
 *
 * await using ws = await connect(app, "/hello/world");
 * assert.equal(await ws.receiveText(), "Hello, world");
 * ```
 */
export async function connect(
  app: App,
  path: string | URL,
  options: ConnectOptions = {},
): Promise<TestConnection> {
  onlyKnown(options, ["headers", "protocols", "client", "timeout", "signal"]);
  const timeout = duration("timeout", options.timeout ?? 5000);
  const { signal, client = { hostname: "127.0.0.1", port: 50000 } } = options;
  signal?.throwIfAborted();

  const socket = new MemorySocket();
  const failures: Failure[] = [];
  const finished = Promise.withResolvers<void>();
  let life: { ending: unknown } | undefined;
  let leave: (() => void) | undefined;
  const answer = dispatcherOf(app).handle({
    request: handshakeRequest(path, options),
    client,
    upgrade: (acceptance, events) => socket.upgrade(acceptance, events),
    watch: (left) => leave = left,
    report: (error) => failures.push({ error }),
    started: (started) => life = started,
    finished: finished.resolve,
  });

  const onAbort = () => leave?.();
  signal?.addEventListener("abort", onAbort);
  const answered = await within(timeout, answer);
  signal?.removeEventListener("abort", onAbort);
  if (!answered) {
    leave?.();
    throw new DOMException(
      `Waited ${timeout} ms for accept() or a denial, in vain`,
      "TimeoutError",
    );
  }

  const response = await answer;
  if (response.status !== 101) {
    signal?.throwIfAborted();
    // Unless the denial is still being streamed, when the handler is waiting for the test.
    if (life?.ending) await within(timeout, finished.promise);
    throw failures.length > 0 ? failures[0].error : new DenialError(response);
  }
  const outcome = { failures, finished: finished.promise };
  return new TestConnection(socket, { headers: response.headers, outcome, timeout });
}

function handshakeRequest(path: string | URL, options: ConnectOptions): Request {
  const url = new URL(new URL(path, "http://localhost").href.replace(/^ws/, "http"));
  const headers = new Headers({
    "host": url.host,
    "connection": "Upgrade",
    "upgrade": "websocket",
    "sec-websocket-version": "13",
    "sec-websocket-key": btoa(String.fromCharCode(...crypto.getRandomValues(new Uint8Array(16)))),
  });
  const protocols = [options.protocols ?? []].flat().join(", ");
  if (protocols) headers.set("sec-websocket-protocol", protocols);
  new Headers(options.headers).forEach((value, name) => headers.set(name, value));
  return new Request(`${url.protocol}//${headers.get("host")}${url.pathname}${url.search}`, {
    headers,
  });
}
