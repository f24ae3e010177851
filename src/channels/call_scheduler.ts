import { type Connection, rawOf } from "../connection/connection.ts";
import { isNormalEnd, WebSocketException } from "../connection/errors.ts";
import { RpcError } from "../contract/errors.ts";
import {
  CANCELLED,
  encodeError,
  encodeResult,
  type ErrorObject,
  type Id,
  INTERNAL_ERROR,
  METHOD_NOT_FOUND,
} from "../contract/wire.ts";
import { fitsJson } from "../util/json.ts";
import { type Eventually, ignore } from "../util/promises.ts";
import type { Call } from "./call.ts";
import { type CallWrapper, wrapperOf } from "./hooks.ts";
import type { Sender } from "./sender.ts";
import { Subscription } from "./subscription.ts";

const INTERNAL: ErrorObject = { code: INTERNAL_ERROR, message: "Internal error" };
const WAS_CANCELLED: ErrorObject = { code: CANCELLED, message: "Cancelled" };

/**
 * Starts one connection's calls in order, a limited number at a time, and answers them. Streams and
 * watches wait only for `open`.
 */
export class CallScheduler {
  readonly #ws: Connection;
  readonly #sender: Sender;
  readonly #maxRunning: number;
  readonly #peer: unknown;
  readonly #deps: unknown;
  readonly #wrapper: CallWrapper | undefined;
  /** A call enters the set only once its handler has to wait. Many never do. */
  readonly #running = new Set<Call>();
  #starting: Call | undefined;
  #waiting: Call[] = [];
  readonly #subscriptions = new Map<unknown, Subscription>();
  #started = false;
  /** Set until `start`, and while an async schema checks the call that is next in line. */
  #held = true;
  #pumping = false;
  /** Why the connection ended, once it has. */
  #ended: unknown;
  #idle: (() => void) | undefined;

  constructor(ws: Connection, sender: Sender, maxRunning: number, peer: unknown, deps: unknown) {
    this.#ws = ws;
    this.#sender = sender;
    this.#maxRunning = maxRunning;
    this.#peer = peer;
    this.#deps = deps;
    this.#wrapper = wrapperOf(ws.app);
    sender.onDrain = () => this.#pump();
    rawOf(ws).onEnd(() => this.#end());
  }

  /** How many calls have yet to start. Once the connection has ended, all are notifications. */
  get waiting(): number {
    return this.#waiting.length;
  }

  /** How many streams and watches have been cancelled, and have yet to end. */
  get ending(): number {
    return this.#subscriptions.values().reduce((n, { context }) => n + +context.signal.aborted, 0);
  }

  start(): void {
    this.#started = true;
    this.#resume();
    for (const subscription of [...this.#subscriptions.values()]) this.#run(subscription);
  }

  subscription(id: unknown): Subscription | undefined {
    return this.#subscriptions.get(id);
  }

  /** For the connection's own reading loop, which spares a call the cost of a switch of context. */
  add(call: Call): void {
    if (this.#ended && call.id !== undefined) return call.settle(undefined);
    if (call instanceof Subscription) {
      this.#subscriptions.set(call.id, call);
      if (this.#started) this.#run(call);
    } else {
      this.#waiting.push(call);
      this.#startWaiting();
    }
  }

  /** Lets the wrapper see a request that names no method. */
  traceUnknown(id: Id | undefined): void {
    const run = () => Promise.reject(new RpcError(METHOD_NOT_FOUND, "Method not found"));
    this.#wrapper?.("_OTHER", this.#ws, run, { id, kind: "call" }).catch(ignore);
  }

  /** A running call keeps its slot until its handler ends, or cancelling would lift the limit. */
  cancel(id: unknown): void {
    const started = this.#subscriptions.get(id) ??
      this.#running.values().find((call) => call.id === id);
    if (started) return started.abort(new DOMException("Call cancelled", "AbortError"));
    const index = this.#waiting.findIndex((call) => call.id === id);
    if (index < 0) return;
    const [call] = this.#waiting.splice(index, 1);
    call.settle(encodeError(call.id!, WAS_CANCELLED));
  }

  /** Resolves when no call is left. For after `start`. */
  idle(): Promise<void> {
    return new Promise((resolve) => {
      this.#idle = resolve;
      this.#pump();
    });
  }

  /** A waiting request is dropped: its caller has been told "unknown". A notification's has not. */
  #end(): void {
    this.#ended = new DOMException("The connection has ended", "AbortError");
    this.#waiting = this.#waiting.filter((call) => call.id === undefined);
    this.#starting?.abort(this.#ended);
    for (const call of [...this.#running, ...this.#subscriptions.values()]) call.abort(this.#ended);
  }

  #resume(): void {
    this.#held = false;
    this.#pump();
  }

  /** Whatever has made room for them, calls run in the context of their own connection. */
  #pump(): void {
    if (this.#waiting.length === 0) this.#startWaiting();
    else rawOf(this.#ws).context.run(() => this.#startWaiting());
  }

  #startWaiting(): void {
    if (this.#pumping) return;
    this.#pumping = true;
    while (
      this.#waiting.length && !this.#held && this.#running.size < this.#maxRunning &&
      !this.#sender.congested
    ) this.#run(this.#starting = this.#waiting.shift()!);
    this.#starting = undefined;
    this.#pumping = false;
    if (!this.#waiting.length && !this.#running.size && !this.#subscriptions.size) this.#idle?.();
  }

  #run(call: Call): void {
    const { name, kind } = call.method;
    if (this.#ended) call.abort(this.#ended);
    try {
      const result = this.#wrapper
        ? this.#wrapper(name, this.#ws, async () => await this.#invoke(call), {
          id: call.id,
          kind,
        })
        : this.#invoke(call);
      if (!(result instanceof Promise)) return this.#succeed(call, result);
      if (kind === "call") this.#running.add(call);
      result.then((value) => this.#succeed(call, value), (error) => this.#fail(call, error));
    } catch (error) {
      this.#fail(call, error);
    }
  }

  #invoke(call: Call): Eventually<unknown> {
    const ordered = call.method.kind === "call";
    // One that was cancelled while it waited for `open` has nothing to do.
    if (!ordered) call.context.signal.throwIfAborted();
    const input = call.checkInput();
    if (!(input instanceof Promise)) return call.run(input, this.#peer, this.#deps);
    const result = input.then((value) => call.run(value, this.#peer, this.#deps));
    if (ordered) {
      this.#held = true;
      input.then(() => this.#resume(), () => this.#resume());
    }
    return result;
  }

  #succeed(call: Call, result: unknown): void {
    let reply: string | undefined;
    try {
      if (call.id !== undefined) reply = encodeResult(call.id, result);
    } catch (error) {
      return this.#fail(call, error);
    }
    this.#finish(call, reply);
  }

  #fail(call: Call, error: unknown): void {
    const shown = this.#explain(call, error);
    let reply: string | undefined;
    try {
      if (call.id !== undefined) reply = encodeError(call.id, shown);
    } catch (error) {
      return this.#fail(call, error);
    }
    this.#finish(call, reply);
  }

  /** What the client may know of an error. A fault of the app is logged instead. */
  #explain(call: Call, error: unknown): ErrorObject {
    if (error instanceof RpcError) {
      if (error.data === undefined || fitsJson(error.data)) return error;
      error = new TypeError("Cannot send an RpcError: JSON would change its data", {
        cause: error,
      });
    }
    if (error instanceof WebSocketException) {
      this.#ws.close(error.code, error.reason);
      return INTERNAL;
    }
    if (this.#ended && isNormalEnd(error)) return WAS_CANCELLED;
    if ((error as Error)?.name === "AbortError" && call.context.signal.aborted) {
      return WAS_CANCELLED;
    }
    rawOf(this.#ws).log.error(`the ${call.method.noun} "${call.method.name}" failed`, error);
    return INTERNAL;
  }

  #finish(call: Call, reply: string | undefined): void {
    if (call.method.kind === "call") this.#running.delete(call);
    else this.#subscriptions.delete(call.id);
    call.settle(reply);
    this.#pump();
  }
}
