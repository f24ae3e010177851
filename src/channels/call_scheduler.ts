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
import { type Eventually, ignore } from "../util/promises.ts";
import { abort, type Call } from "./call.ts";
import { type CallWrapper, wrapperOf } from "./hooks.ts";
import type { Sender } from "./sender.ts";

const INTERNAL: ErrorObject = { code: INTERNAL_ERROR, message: "Internal error" };
const WAS_CANCELLED: ErrorObject = { code: CANCELLED, message: "Cancelled" };

/** Starts one connection's calls in order, a limited number at a time, and answers them. */
export class CallScheduler {
  readonly #ws: Connection;
  readonly #sender: Sender;
  readonly #maxRunning: number;
  readonly #peer: unknown;
  readonly #deps: unknown;
  readonly #wrapper: CallWrapper | undefined;
  readonly #running = new Set<Call>();
  #waiting: Call[] = [];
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

  start(): void {
    this.#held = false;
    this.#pump();
  }

  add(call: Call): void {
    if (this.#ended && call.id !== undefined) return call.replies.settleCall(undefined);
    this.#waiting.push(call);
    this.#pump();
  }

  /** Lets the wrapper see a request that names no method. */
  traceUnknown(id: Id | undefined): void {
    const run = () => Promise.reject(new RpcError(METHOD_NOT_FOUND, "Method not found"));
    this.#wrapper?.("_OTHER", this.#ws, run, { id, kind: "call" }).catch(ignore);
  }

  /** A running call keeps its slot until its handler ends, or cancelling would lift the limit. */
  cancel(id: unknown): void {
    for (const call of this.#running) {
      if (call.id === id) return abort(call, new DOMException("Call cancelled", "AbortError"));
    }
    const index = this.#waiting.findIndex((call) => call.id === id);
    if (index < 0) return;
    const [call] = this.#waiting.splice(index, 1);
    call.replies.settleCall(encodeError(call.id!, WAS_CANCELLED));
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
    for (const call of this.#running) abort(call, this.#ended);
  }

  #pump(): void {
    if (this.#pumping) return;
    this.#pumping = true;
    while (
      this.#waiting.length && !this.#held && this.#running.size < this.#maxRunning &&
      !this.#sender.congested
    ) this.#run(this.#waiting.shift()!);
    this.#pumping = false;
    if (!this.#waiting.length && !this.#running.size) this.#idle?.();
  }

  #run(call: Call): void {
    this.#running.add(call);
    if (this.#ended) abort(call, this.#ended);
    try {
      const result = this.#wrapper
        ? this.#wrapper(call.name, this.#ws, async () => await this.#invoke(call), {
          id: call.id,
          kind: "call",
        })
        : this.#invoke(call);
      if (!(result instanceof Promise)) return this.#succeed(call, result);
      result.then((value) => this.#succeed(call, value), (error) => this.#fail(call, error));
    } catch (error) {
      this.#fail(call, error);
    }
  }

  #invoke(call: Call): Eventually<unknown> {
    const input = call.checkInput();
    if (!(input instanceof Promise)) return call.run(input, this.#peer, this.#deps);
    this.#held = true;
    const result = input.then((value) => call.run(value, this.#peer, this.#deps));
    input.then(() => this.start(), () => this.start());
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
    if (error instanceof RpcError) return error;
    if (error instanceof WebSocketException) {
      this.#ws.close(error.code, error.reason);
      return INTERNAL;
    }
    if (this.#ended && isNormalEnd(error)) return WAS_CANCELLED;
    if ((error as Error)?.name === "AbortError" && call.context.signal.aborted) {
      return WAS_CANCELLED;
    }
    rawOf(this.#ws).log.error(`the call "${call.name}" failed`, error);
    return INTERNAL;
  }

  #finish(call: Call, reply: string | undefined): void {
    this.#running.delete(call);
    call.replies.settleCall(reply);
    this.#pump();
  }
}
