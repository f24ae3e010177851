import { RpcError } from "../contract/errors.ts";
import {
  ACK,
  CANCEL,
  encodeFrame,
  encodeRequest,
  type Entries,
  type ErrorObject,
  type Items,
  METHOD_NOT_FOUND,
  RETRY,
  type Welcome,
} from "../contract/wire.ts";
import { onAbort } from "../util/listeners.ts";
import { after, type Timer } from "../util/timers.ts";
import { Credit, CREDIT_ID } from "./credit.ts";
import { CallError } from "./errors.ts";
import type { Close } from "./reconnecting_socket.ts";

/** A stream or a watch: a request that is sent messages before its answer. */
export interface Subscriber {
  readonly method: string;
  /** Read anew each time that it is opened. */
  readonly params: { readonly name: string };
  readonly signal: AbortSignal;
  /** `ack` is there if the server waits for it. */
  receive(message: Items & Entries, ack: (() => void) | undefined): void;
  /** It was cut off. Returns whether to open it again. */
  interrupted(resumable: boolean): boolean | Promise<boolean>;
}

interface PendingRequest {
  /** 0 for a notification. */
  readonly id: number;
  readonly name: string;
  readonly text: string;
  readonly resolve?: (result: unknown) => void;
  readonly reject?: (error: unknown) => void;
  readonly subscriber?: Subscriber | undefined;
  topic?: number | undefined;
  deadline: number;
  forget?: (() => void) | undefined;
}

/**
 * The most characters in a batch. Deno's client writes a frame of over 1,024 bytes in two parts with
 * Nagle's algorithm on, so the second waits 40 ms for a delayed TCP acknowledgement.
 */
const BATCH_LENGTH = 960;

/** The longest that the queue waits for the calls of a status listener. */
const MAX_HOLD = 5000;

/** The requests of one client, from the queue to their answer. None is ever sent twice. */
export class Requests {
  /** While set, a new call goes ahead of the queue. */
  urgent = false;
  readonly #send: (frame: string) => void;
  readonly #maxQueued: number;
  readonly #waiting = new Set<PendingRequest>();
  /** What the server has yet to answer. That includes calls given up on, which still hold a slot. */
  readonly #sent = new Map<unknown, PendingRequest>();
  readonly #subscriptions = new Set<PendingRequest>();
  /** The urgent calls that have no answer yet. Until `#holdUntil`, all others wait for them. */
  readonly #leading = new Set<PendingRequest>();
  #holdUntil = 0;
  /** Of the latest connection. */
  #welcome: Welcome | undefined;
  /** Set while a server is ready for requests. */
  #credit: Credit | undefined;
  /** Set until what was queued offline has left, which must not look like a flood. */
  #pacing = false;
  /** One timer for the earliest deadline: a timer for each call would double a call's cost. */
  #timer: Timer;
  #alarm = Infinity;
  #lastId = 0;
  #scheduled = false;
  #close: Close | undefined;

  constructor(send: (frame: string) => void, maxQueued: number) {
    this.#send = send;
    this.#maxQueued = maxQueued;
  }

  start(
    name: string,
    input: unknown,
    timeout: number,
    signal?: AbortSignal,
    subscriber?: Subscriber,
  ): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (signal?.aborted) throw signal.reason;
      if (this.#close) throw this.#error(name, "closed");
      if (!this.#credit && !subscriber && this.#waiting.size >= this.#maxQueued) {
        throw this.#error(name, "queue full");
      }
      const id = ++this.#lastId;
      const text = encodeRequest(subscriber?.method ?? name, input, id);
      const deadline = performance.now() + timeout;
      const forget = signal && onAbort(signal, () => this.#giveUp(request, signal.reason));
      const request = { id, name, text, resolve, reject, subscriber, deadline, forget };
      if (this.urgent && !subscriber) this.#leading.add(request);
      this.#wakeBy(deadline);
      this.#waiting.add(request);
      this.#schedule();
    });
  }

  /** Keeps a stream or a watch open across drops, and resolves when the server ends it. */
  async subscribe(subscriber: Subscriber): Promise<unknown> {
    const { params, signal } = subscriber;
    while (true) {
      try {
        return await this.start(params.name, params, Infinity, signal, subscriber);
      } catch (error) {
        const { data, reason } = Object(error) as { data?: unknown; reason?: unknown };
        const cut = data === RETRY || reason === "disconnected";
        const resumable = this.#welcome?.resumable?.includes(params.name);
        if (!cut || !await subscriber.interrupted(!!resumable)) throw error;
      }
    }
  }

  notify(name: string, input: unknown): void {
    const text = encodeRequest(name, input);
    if ((!this.urgent && (this.#holdUntil || this.#pacing)) || !this.#credit?.take()) return;
    this.#waiting.add({ id: 0, name, text, deadline: Infinity });
    this.#schedule();
  }

  answer(id: unknown, result: unknown, error: ErrorObject | undefined): void {
    const request = this.#sent.get(id);
    if (request) {
      if (error) request.reject!(new RpcError(error.code, error.message, error.data));
      else request.resolve!(result);
      this.#release(request);
      this.#sent.delete(id);
      this.#subscriptions.delete(request);
    }
    if (id !== CREDIT_ID) return this.#schedule();
    this.#credit?.granted(result as number | undefined);
    this.#flush();
  }

  /** Routes a stream's items, or a map's entries. */
  deliver(message: Items & Entries): void {
    for (const request of this.#subscriptions) {
      const { id, subscriber } = request;
      if (message.id ? message.id !== id : message.topic !== request.topic) continue;
      request.topic ??= message.topic;
      const ack = () => this.#sent.has(id) && this.#send(encodeRequest(ACK, { id }));
      if (!subscriber!.signal.aborted) subscriber!.receive(message, message.ack ? ack : undefined);
    }
  }

  /** A server is ready. Only urgent calls go to it before `release`. */
  online(welcome: Welcome): void {
    this.#welcome = welcome;
    this.#credit = new Credit(this.#send, welcome.credit);
    this.#holdUntil = Infinity;
    this.#pacing = !!welcome.credit;
  }

  /** Lets the queue go, once the urgent calls made so far are answered: they may rejoin a room. */
  release(): void {
    const queued = [...this.#waiting].some((request) => !this.#leading.has(request));
    this.#holdUntil = queued ? performance.now() + MAX_HOLD : 0;
    this.#pacing &&= queued;
    this.#schedule();
  }

  /** With `close`, it is for good. */
  offline(close?: Close): void {
    this.#credit = undefined;
    this.#close = close;
    this.urgent = false;
    for (const request of [...this.#sent.values(), ...this.#waiting]) {
      if (request.id && !close && this.#waiting.has(request)) continue;
      this.#fail(request, close ? "closed" : "disconnected");
    }
    for (const all of [this.#sent, this.#subscriptions, this.#leading]) all.clear();
    if (!close) return;
    clearTimeout(this.#timer);
    this.#alarm = Infinity;
  }

  #wakeBy(deadline: number): void {
    if (deadline >= this.#alarm) return;
    clearTimeout(this.#timer);
    this.#alarm = deadline;
    this.#timer = after(Math.max(1, deadline - performance.now()), () => {
      const now = performance.now();
      this.#alarm = Infinity;
      for (const request of [...this.#sent.values(), ...this.#waiting]) {
        if (request.deadline > now) this.#wakeBy(request.deadline);
        else this.#fail(request, "timeout");
      }
      this.#schedule();
    });
  }

  #error(name: string, reason: CallError["reason"], sent = false): CallError {
    const error = new CallError(name, reason, sent ? "unknown" : "not sent");
    if (this.#close) error.cause = this.#close;
    return error;
  }

  #fail(request: PendingRequest, reason: CallError["reason"]): void {
    this.#giveUp(request, this.#error(request.name, reason, !this.#waiting.has(request)));
  }

  #giveUp(request: PendingRequest, error: unknown): void {
    this.#release(request);
    request.reject?.(error);
    if (!this.#waiting.delete(request) && this.#credit) {
      this.#send(encodeRequest(CANCEL, { id: request.id }));
    }
  }

  #release(request: PendingRequest): void {
    request.deadline = Infinity;
    request.forget?.();
    if (this.#leading.delete(request)) this.#schedule();
  }

  #schedule(): void {
    if (this.#scheduled || !(this.#waiting.size || this.#holdUntil)) return;
    this.#scheduled = true;
    Promise.resolve().then(() => this.#flush());
  }

  /** Sends the requests made together as one batch, as far as the server has room for them. */
  #flush(): void {
    this.#scheduled = false;
    const credit = this.#credit;
    if (!credit) return;
    if (this.#holdUntil && this.#holdUntil < Infinity) {
      if (this.#leading.size && this.#holdUntil > performance.now()) this.#wakeBy(this.#holdUntil);
      else this.#holdUntil = 0;
    }
    const { maxBatch, maxPending, maxBytes, revision } = this.#welcome!;
    const maxLength = Math.min(BATCH_LENGTH, maxBytes / 4);
    const batch: string[] = [];
    let length = 0;
    for (const request of this.#waiting) {
      const { id, name, text, subscriber } = request;
      if (this.#holdUntil && !this.#leading.has(request)) continue;
      if (id && !subscriber && this.#sent.size - this.#subscriptions.size >= maxPending) break;
      if (subscriber && !revision) {
        const why = `Cannot open "${name}": the server is too old`;
        this.#giveUp(request, new RpcError(METHOD_NOT_FOUND, why));
        continue;
      }
      // The server would close the connection, and take the other calls in flight with it.
      if (text.length > maxLength && new TextEncoder().encode(text).length > maxBytes) {
        this.#fail(request, "too large");
        continue;
      }
      if (id && (this.#pacing || subscriber) && !credit.take()) {
        this.#pacing = true;
        break;
      }
      length += text.length;
      if (batch.length && (batch.length >= maxBatch || length > maxLength)) {
        this.#send(encodeFrame(batch.splice(0)));
        length = text.length;
      }
      batch.push(text);
      this.#waiting.delete(request);
      if (id) this.#sent.set(id, request);
      if (subscriber) this.#subscriptions.add(request);
    }
    if (batch.length) this.#send(encodeFrame(batch));
    if (!this.#waiting.size && this.#holdUntil < Infinity) this.#pacing = false;
    credit.renew();
  }
}
