import {
  BYTES,
  checkBytes,
  checkText,
  EITHER,
  type IterJsonOptions,
  json,
  type ReceiveJsonOptions,
  TEXT,
} from "../connection/decoders.ts";
import { encodeJson, type JsonMode } from "../connection/json.ts";
import { MessageIterator, type MessageSource } from "../connection/message_iterator.ts";
import { type Convert, Reader, type ReceiveOptions } from "../connection/reader.ts";
import type { Failure } from "../dependencies/resolver.ts";
import { toClose } from "../gateway/close.ts";
import { WebSocketDisconnect } from "../gateway/errors.ts";
import type { Data } from "../gateway/frame.ts";
import { type Inbox, isClose } from "../gateway/inbox.ts";
import type { Close } from "../gateway/messages.ts";
import { DONE, handled } from "../util/promises.ts";
import { within } from "../util/timers.ts";

/**
 * The client's end of a socket, and what it can learn of the handler.
 *
 * @internal
 */
export interface Wire {
  readonly inbox: Inbox;
  readonly ending: Close | undefined;
  readonly closed: Promise<Close>;
  deliver(data: Data): void;
  hangUp(close: Close): void;
}

/** @internal */
export interface Outcome {
  /** Errors of the handler that the test has not been given yet. */
  readonly failures: Failure[];
  /** Resolves when the handler and its teardowns have ended. */
  readonly finished: Promise<unknown>;
}

/** The client's side of a connection under test. Disposing of it closes it. */
export class TestConnection implements AsyncDisposable {
  /** The headers of the 101. */
  readonly headers: Headers;
  readonly #wire: Wire;
  readonly #outcome: Outcome;
  readonly #timeout: number;
  readonly #source: MessageSource;

  /** Called by `connect`. */
  constructor(wire: Wire, init: { headers: Headers; outcome: Outcome; timeout: number }) {
    this.headers = init.headers;
    this.#wire = wire;
    this.#outcome = init.outcome;
    this.#timeout = init.timeout;
    const reader = new Reader(wire.inbox);
    const wrapped = new WeakMap<Convert<unknown>, Convert<unknown>>();
    this.#source = {
      read: <T>(what: string, convert: Convert<T>, options?: ReceiveOptions) => {
        const checked: Convert<T> = (item) => (isClose(item) && this.#rethrow(), convert(item));
        wrapped.set(convert, checked);
        return reader.read(what, checked, {
          ...options,
          timeout: options?.timeout ?? init.timeout,
        });
      },
      cancel: (convert, result) => reader.cancel(wrapped.get(convert) ?? convert, result),
    };
  }

  /** The subprotocol that the server chose, if any. */
  get subprotocol(): string | undefined {
    return this.headers.get("sec-websocket-protocol") ?? undefined;
  }

  /** Whether a message can be sent now. */
  get isOpen(): boolean {
    return !this.#wire.ending;
  }

  /** Resolves with the close, as the client sees it. */
  get closed(): Promise<Close> {
    return this.#wire.closed;
  }

  /** The next message, of either kind. */
  receive(options?: ReceiveOptions): Promise<string | Uint8Array<ArrayBuffer>> {
    return this.#source.read(EITHER.what, EITHER.decode, options);
  }

  /** The next message, which must be text. */
  receiveText(options?: ReceiveOptions): Promise<string> {
    return this.#source.read(TEXT.what, TEXT.decode, options);
  }

  /** The next message, which must be binary. */
  receiveBytes(options?: ReceiveOptions): Promise<Uint8Array<ArrayBuffer>> {
    return this.#source.read(BYTES.what, BYTES.decode, options);
  }

  /** The next message, parsed as JSON and checked against `schema`. */
  async receiveJson<T = unknown>(options?: ReceiveJsonOptions<T>): Promise<T> {
    const { what, decode } = json(Infinity, options);
    return await this.#source.read(what, decode, options);
  }

  /** Text messages until the connection ends. */
  iterText(options?: ReceiveOptions): AsyncIterableIterator<string> {
    return new MessageIterator(this.#source, TEXT, options);
  }

  /** Binary messages until the connection ends. */
  iterBytes(options?: ReceiveOptions): AsyncIterableIterator<Uint8Array<ArrayBuffer>> {
    return new MessageIterator(this.#source, BYTES, options);
  }

  /** JSON messages until the connection ends. */
  iterJson<T = unknown>(options?: IterJsonOptions<T>): AsyncIterableIterator<T> {
    return new MessageIterator(this.#source, json(Infinity, options), options);
  }

  /** Starlette's spelling of {@linkcode TestConnection.iterText}. */
  iter_text(options?: ReceiveOptions): AsyncIterableIterator<string> {
    return this.iterText(options);
  }

  /** Starlette's spelling of {@linkcode TestConnection.iterBytes}. */
  iter_bytes(options?: ReceiveOptions): AsyncIterableIterator<Uint8Array<ArrayBuffer>> {
    return this.iterBytes(options);
  }

  /** Starlette's spelling of {@linkcode TestConnection.iterJson}. */
  iter_json<T = unknown>(options?: IterJsonOptions<T>): AsyncIterableIterator<T> {
    return this.iterJson(options);
  }

  /** Messages of either kind until the connection ends. */
  [Symbol.asyncIterator](): AsyncIterableIterator<string | Uint8Array<ArrayBuffer>> {
    return new MessageIterator(this.#source, EITHER, undefined);
  }

  /** Sends text. */
  sendText(text: string): Promise<void> {
    return this.#send(checkText(text));
  }

  /** Sends bytes. */
  sendBytes(bytes: Uint8Array | BufferSource): Promise<void> {
    return this.#send(checkBytes(bytes));
  }

  /** Sends a value as JSON, in a text frame unless `mode` is `"binary"`. */
  sendJson(value: unknown, options?: { mode?: JsonMode }): Promise<void> {
    return this.#send(encodeJson(value, options?.mode));
  }

  /** Closes, waits for the handler and its teardowns, and throws the handler's error, if any. */
  async close(code = 1000, reason = ""): Promise<void> {
    await this.#end(toClose(code, reason));
  }

  /** As `close`, but the link drops: the handler sees 1006. */
  drop(): Promise<void> {
    return this.#end({ code: 1006, reason: "" });
  }

  /** Closes with 1000. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #send(data: Data): Promise<void> {
    const { ending } = this.#wire;
    if (ending) {
      const error = this.#outcome.failures[0]?.error;
      return handled(Promise.reject(error ?? new WebSocketDisconnect(ending.code, ending.reason)));
    }
    this.#wire.deliver(data);
    return DONE;
  }

  async #end(close: Close): Promise<void> {
    if (this.isOpen) this.#wire.hangUp(close);
    const ended = await within(this.#timeout, this.#outcome.finished);
    this.#rethrow();
    if (ended) return;
    const message = `Waited ${this.#timeout} ms for the handler to end after the close, in vain`;
    throw new DOMException(message, "TimeoutError");
  }

  #rethrow(): void {
    const failure = this.#outcome.failures.shift();
    if (failure) throw failure.error;
  }
}
