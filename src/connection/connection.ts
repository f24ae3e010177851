import { toClose } from "../gateway/close.ts";
import { WebSocketDisconnect } from "../gateway/errors.ts";
import { type Data, Frame } from "../gateway/frame.ts";
import { checkAccept } from "../gateway/handshake.ts";
import { type Incoming, isClose, toMessage } from "../gateway/inbox.ts";
import type {
  Close,
  IncomingMessage,
  OutgoingMessage,
  Receive,
  Scope,
  Send,
} from "../gateway/messages.ts";
import { sendResponse } from "../gateway/response_writer.ts";
import { checkOutgoing, misuse, payloadOf, refuse } from "../gateway/send_rules.ts";
import { DONE, ignore, watched } from "../util/promises.ts";
import { show } from "../util/show.ts";
import {
  BYTES,
  checkBytes,
  checkText,
  type Decoder,
  EITHER,
  type IterJsonOptions,
  json,
  type ReceiveJsonOptions,
  TEXT,
} from "./decoders.ts";
import { isNormalEnd } from "./errors.ts";
import { type AnyParams, HttpConnection } from "./http_connection.ts";
import { type ConnectionIO, type RawConnection, sessionOf } from "./io.ts";
import { encodeJson, type JsonMode } from "./json.ts";
import { MessageIterator } from "./message_iterator.ts";
import { MiddlewareIO } from "./middleware_io.ts";
import { type Convert, Reader, type ReceiveOptions } from "./reader.ts";

/** Where one side of a connection stands. */
export enum WebSocketState {
  /** The handshake has no answer yet. */
  CONNECTING = "CONNECTING",
  /** Messages can flow. */
  CONNECTED = "CONNECTED",
  /** It is over. */
  DISCONNECTED = "DISCONNECTED",
  /** A denial response is being sent. */
  RESPONSE = "RESPONSE",
}

const { CONNECTING, CONNECTED, DISCONNECTED, RESPONSE } = WebSocketState;

/** Options of `accept`. */
export interface AcceptOptions {
  /** One of `ws.subprotocols`. */
  subprotocol?: string;
  /** Extra headers for the response, such as `Set-Cookie`. */
  headers?: HeadersInit;
}

export let ioOf: (ws: Connection<unknown>) => ConnectionIO;

/** For rooms and channels: the connection without its checks and promises. */
export function rawOf(ws: Connection<unknown>): RawConnection {
  return ioOf(ws);
}

/** A reader that refuses to read before the accept. */
class GuardedReader extends Reader {
  state: WebSocketState.CONNECTING | WebSocketState.CONNECTED | WebSocketState.RESPONSE;
  readonly #io: ConnectionIO;

  constructor(io: ConnectionIO) {
    super(io.inbox);
    this.#io = io;
    this.state = io.accepted ? CONNECTED : CONNECTING;
  }

  override read<T>(what: string, convert: Convert<T>, options?: ReceiveOptions): Promise<T> {
    if (this.state === CONNECTED || this.#io.life.ending) {
      return super.read(what, convert, options);
    }
    return refuse(misuse(`receive ${what}`, this.state), this.#io.log);
  }

  readAnyway<T>(what: string, convert: Convert<T>, options?: ReceiveOptions): Promise<T> {
    return super.read(what, convert, options);
  }
}

/**
 * One WebSocket, from its handshake to its close.
 *
 * There is one reader at a time, and any number of senders. A send or close that nobody awaits
 * never becomes an unhandled rejection.
 *
 * @example
 * ```ts
 * import { App } from "@hawser/hawser";
 *
 * new App().websocket("/shout", async (ws) => {
 *   await ws.accept();
 *   for await (const text of ws.iterText()) await ws.sendText(text.toUpperCase());
 * });
 * ```
 */
export class Connection<Params = AnyParams> extends HttpConnection<Params> {
  /** The plain data behind the handshake's members. */
  declare readonly scope: Scope;
  readonly #io: ConnectionIO;
  readonly #reader: GuardedReader;
  #connectSeen: boolean;
  /** Whether `receive` has returned the disconnect. */
  #disconnectSeen = false;
  /** Set by `close`. Middleware may take a while to pass the close on. */
  #closing: Close | undefined;

  static {
    ioOf = (ws) => ws.#io;
  }

  /** Wraps the three arguments of an `Application`. A route's handler is given one ready made. */
  constructor(scope: Scope, receive: Receive, send: Send) {
    if (scope?.type !== "websocket") {
      throw new TypeError(`Cannot make a Connection from a scope of type ${show(scope?.type)}`);
    }
    super(scope);
    this.#io = ioFor(scope, receive, send);
    this.#reader = new GuardedReader(this.#io);
    this.#connectSeen = this.#io.accepted;
  }

  /** The client's side. Messages that came before `DISCONNECTED` can still be read. */
  get clientState(): WebSocketState {
    return this.#io.life.ending ? DISCONNECTED : this.#connectSeen ? CONNECTED : CONNECTING;
  }

  /** The handler's side. */
  get applicationState(): WebSocketState {
    return this.#ending ? DISCONNECTED : this.#reader.state;
  }

  /** Whether a message can be sent now. */
  get isOpen(): boolean {
    return this.applicationState === CONNECTED;
  }

  /** Aborts, with a `WebSocketDisconnect`, as soon as either side ends the connection. */
  override get signal(): AbortSignal {
    return this.#io.life.signal;
  }

  /** Resolves once the close has been answered or given up on. It never rejects. */
  get closed(): Promise<Close> {
    return this.#io.life.closed;
  }

  /** The subprotocols that the client offers, in its order. */
  get subprotocols(): readonly string[] {
    return this.scope.subprotocols;
  }

  /** Completes the handshake. Rejects with `WebSocketDisconnect` if the client has left. */
  accept(options?: AcceptOptions): Promise<void> {
    return this.send({ type: "websocket.accept", ...options });
  }

  /** Refuses the handshake with `response`, and resolves when its body has been sent. */
  sendDenialResponse(response: Response): Promise<void> {
    const { state } = this.#reader;
    if (!this.#ending && state !== CONNECTING) return this.#refuse(misuse("deny", state));
    const sent = sendResponse(response, (message) => this.send(message), this.#io.life);
    return watched(sent, (error) => {
      if (!isNormalEnd(error)) this.#io.log.error("a denial that nobody awaited failed", error);
    });
  }

  /**
   * The next message of the loop: `websocket.connect` if `accept` has not consumed it, then each
   * `websocket.receive`, then `websocket.disconnect`. After that it throws `WebSocketDisconnect`.
   */
  receive(options?: ReceiveOptions): Promise<IncomingMessage> {
    if (!this.#connectSeen) {
      return (this.#takeConnect() ?? DONE).then(() => ({ type: "websocket.connect" }));
    }
    return this.#reader.readAnyway("a message", (item: Incoming) => {
      if (this.#disconnectSeen) this.#throwIfEnded();
      this.#disconnectSeen = isClose(item);
      return toMessage(item);
    }, options);
  }

  /** The next message, which must be text. */
  receiveText(options?: ReceiveOptions): Promise<string> {
    return this.#reader.read(TEXT.what, TEXT.decode, options);
  }

  /** The next message, which must be binary. */
  receiveBytes(options?: ReceiveOptions): Promise<Uint8Array<ArrayBuffer>> {
    return this.#reader.read(BYTES.what, BYTES.decode, options);
  }

  /** The next message, parsed as JSON and checked against `schema`. */
  receiveJson<T = unknown>(options?: ReceiveJsonOptions<T>): Promise<T> {
    try {
      const { what, decode } = this.#json(options);
      return this.#reader.read(what, decode, options);
    } catch (error) {
      return this.#refuse(error);
    }
  }

  /** Text messages until the connection ends. Leaving the loop closes and loses nothing. */
  iterText(options?: ReceiveOptions): AsyncIterableIterator<string> {
    return new MessageIterator(this.#reader, TEXT, options);
  }

  /** Binary messages until the connection ends. */
  iterBytes(options?: ReceiveOptions): AsyncIterableIterator<Uint8Array<ArrayBuffer>> {
    return new MessageIterator(this.#reader, BYTES, options);
  }

  /** JSON messages until the connection ends. */
  iterJson<T = unknown>(options?: IterJsonOptions<T>): AsyncIterableIterator<T> {
    return new MessageIterator(this.#reader, this.#json(options), options);
  }

  /** Starlette's spelling of {@linkcode Connection.iterText}. */
  iter_text(options?: ReceiveOptions): AsyncIterableIterator<string> {
    return this.iterText(options);
  }

  /** Starlette's spelling of {@linkcode Connection.iterBytes}. */
  iter_bytes(options?: ReceiveOptions): AsyncIterableIterator<Uint8Array<ArrayBuffer>> {
    return this.iterBytes(options);
  }

  /** Starlette's spelling of {@linkcode Connection.iterJson}. */
  iter_json<T = unknown>(options?: IterJsonOptions<T>): AsyncIterableIterator<T> {
    return this.iterJson(options);
  }

  /** Messages of either kind until the connection ends. */
  [Symbol.asyncIterator](): AsyncIterableIterator<string | Uint8Array<ArrayBuffer>> {
    return new MessageIterator(this.#reader, EITHER, undefined);
  }

  /** Sends a message of the loop, if the state allows it. */
  send(message: OutgoingMessage): Promise<void> {
    try {
      if (message.type === "websocket.close") return this.#close(message.code, message.reason);
      if (message.type === "websocket.send") return this.#write(payloadOf(message));
      this.#throwIfEnded();
      checkOutgoing(message, this.#reader.state);
      if (message.type === "websocket.accept") return this.#accept(message);
      const sent = this.#io.dispatch(message);
      this.#reader.state = RESPONSE;
      return sent;
    } catch (error) {
      return this.#refuse(error);
    }
  }

  /** Sends text. It waits only while the client is behind by `highWaterBytes`. */
  sendText(text: string): Promise<void> {
    try {
      return this.#write(checkText(text));
    } catch (error) {
      return this.#refuse(error);
    }
  }

  /** Sends bytes, which may be reused at once. */
  sendBytes(bytes: Uint8Array | BufferSource): Promise<void> {
    try {
      return this.#write(checkBytes(bytes));
    } catch (error) {
      return this.#refuse(error);
    }
  }

  /** Sends a value as JSON, in a text frame unless `mode` is `"binary"`. */
  sendJson(value: unknown, options?: { mode?: JsonMode }): Promise<void> {
    try {
      return this.#write(encodeJson(value, options?.mode));
    } catch (error) {
      return this.#refuse(error);
    }
  }

  /**
   * Sends what is queued, then closes, and resolves with `closed`. Before `accept` it denies with
   * 403. A second call changes nothing. `reason` is cut to 123 bytes.
   */
  close(code?: number, reason?: string): Promise<void> {
    return this.send({ type: "websocket.close", code, reason });
  }

  /**
   * Runs `task` beside the handler. It must end once `signal` aborts, because dependencies are torn
   * down only after it. Its error is handled as the handler's would be.
   */
  spawn(task: (signal: AbortSignal) => unknown): void {
    const running = new Promise((resolve) =>
      resolve(this.#io.context.ensure(() => task(this.signal)))
    );
    if (sessionOf(this.scope)?.hooks.adopt(running)) return;
    running.catch((error) => {
      if (isNormalEnd(error)) return;
      this.#io.log.error("a spawned task failed", error);
      this.#io.evict(1011, "Internal error", "handler: a spawned task failed");
    });
  }

  get #ending(): Close | undefined {
    return this.#io.life.ending ?? this.#closing;
  }

  #json<T>(options: ReceiveJsonOptions<T> | undefined): Decoder<T> {
    const { limits, context } = this.#io;
    const { what, decode } = json(limits.maxJsonDepth, options);
    // A schema is the app's code, and an engine delivers in any context.
    return {
      what,
      decode: options?.schema ? (item) => context.ensure(() => decode(item)) : decode,
    };
  }

  #takeConnect(): Promise<void> | undefined {
    this.#connectSeen = true;
    return this.#io.takeConnect();
  }

  #accept(message: OutgoingMessage & { type: "websocket.accept" }): Promise<void> {
    // Checked here too, so that a refused accept leaves the state as it was behind middleware.
    checkAccept(this.subprotocols, message);
    this.#io.context.keep();
    if (!this.#connectSeen) this.#takeConnect();
    const opened = this.#io.dispatch(message);
    this.#reader.state = CONNECTED;
    return opened;
  }

  #write(data: Data): Promise<void> {
    this.#throwIfEnded();
    if (this.#reader.state !== CONNECTED) throw misuse("send a message", this.#reader.state);
    return this.#io.write(new Frame(data));
  }

  #close(code: number | undefined, reason = ""): Promise<void> {
    const close = toClose(code ?? 1000, reason);
    if (this.#io.life.ending) return this.closed.then(ignore);
    if (this.#closing) return DONE;
    this.#closing = close;
    const type = "websocket.close";
    const bare = code === undefined && this.#reader.state !== CONNECTED;
    return this.#io.dispatch(bare ? { type, reason: close.reason } : { type, ...close });
  }

  #throwIfEnded(): void {
    const ending = this.#ending;
    if (ending) throw new WebSocketDisconnect(ending.code, ending.reason);
  }

  #refuse(error: unknown): Promise<never> {
    return refuse(error, this.#io.log);
  }
}

function ioFor(scope: Scope, receive: Receive, send: Send): ConnectionIO {
  const session = sessionOf(scope);
  const direct = session?.receive === receive && session.send === send;
  return direct ? session : new MiddlewareIO(session, receive, send);
}
