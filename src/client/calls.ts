import { RpcError } from "../contract/errors.ts";
import {
  CANCEL,
  encodeFrame,
  encodeRequest,
  type ErrorObject,
  type Welcome,
} from "../contract/wire.ts";
import { onAbort } from "../util/listeners.ts";
import { after, type Timer } from "../util/timers.ts";
import { CallError } from "./errors.ts";

interface PendingCall {
  readonly id: number;
  readonly method: string;
  readonly text: string;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  deadline: number;
  forgetSignal: (() => void) | undefined;
}

/**
 * The most characters in a batch. Deno's client writes a frame of over 1,024 bytes in two parts with
 * Nagle's algorithm on, so the second waits 40 ms for a delayed TCP acknowledgement.
 */
const BATCH_LENGTH = 960;

/** The calls of one client, from the queue to their answer. None is ever sent twice. */
export class Calls {
  readonly #send: (frame: string) => void;
  readonly #maxQueued: number;
  readonly #waiting = new Set<PendingCall>();
  /** What the server has yet to answer. That includes calls given up on, which still hold a slot. */
  readonly #sent = new Map<unknown, PendingCall>();
  /** Set while a server is ready for calls. */
  #welcome: Welcome | undefined;
  /** One timer for the earliest deadline: a timer for each call would double a call's cost. */
  #timer: Timer;
  #alarm = Infinity;
  #lastId = 0;
  #scheduled = false;
  #closed = false;

  constructor(send: (frame: string) => void, maxQueued: number) {
    this.#send = send;
    this.#maxQueued = maxQueued;
  }

  start(method: string, input: unknown, timeout: number, signal?: AbortSignal): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (signal?.aborted) throw signal.reason;
      if (this.#closed) throw new CallError(method, "closed", "not sent");
      if (!this.#welcome && this.#waiting.size >= this.#maxQueued) {
        throw new CallError(method, "queue full", "not sent");
      }
      const id = ++this.#lastId;
      const text = encodeRequest(method, input, id);
      const deadline = performance.now() + timeout;
      const forgetSignal = signal && onAbort(signal, () => this.#giveUp(call, signal.reason));
      const call: PendingCall = { id, method, text, resolve, reject, deadline, forgetSignal };
      this.#wakeBy(deadline);
      this.#waiting.add(call);
      this.#schedule();
    });
  }

  answer(id: unknown, result: unknown, error: ErrorObject | undefined): void {
    const call = this.#sent.get(id);
    if (!call) return;
    if (error) call.reject(new RpcError(error.code, error.message, error.data));
    else call.resolve(result);
    release(call);
    this.#sent.delete(id);
    this.#schedule();
  }

  online(welcome: Welcome): void {
    this.#welcome = welcome;
    this.#schedule();
  }

  offline(forGood: boolean): void {
    this.#welcome = undefined;
    this.#closed = forGood;
    if (forGood) clearTimeout(this.#timer);
    for (const call of [...this.#sent.values(), ...forGood ? this.#waiting : []]) {
      this.#giveUp(call, this.#error(call, forGood ? "closed" : "disconnected"));
    }
    this.#sent.clear();
  }

  #wakeBy(deadline: number): void {
    if (deadline >= this.#alarm) return;
    clearTimeout(this.#timer);
    this.#alarm = deadline;
    this.#timer = after(Math.max(1, deadline - performance.now()), () => {
      const now = performance.now();
      this.#alarm = Infinity;
      for (const call of [...this.#sent.values(), ...this.#waiting]) {
        if (call.deadline > now) this.#wakeBy(call.deadline);
        else this.#giveUp(call, this.#error(call, "timeout"));
      }
    });
  }

  #error(call: PendingCall, reason: CallError["reason"]): CallError {
    return new CallError(call.method, reason, this.#waiting.has(call) ? "not sent" : "unknown");
  }

  #giveUp(call: PendingCall, error: unknown): void {
    release(call);
    call.reject(error);
    if (!this.#waiting.delete(call) && this.#welcome) {
      this.#send(encodeRequest(CANCEL, { id: call.id }));
    }
  }

  #schedule(): void {
    if (this.#scheduled || !this.#waiting.size) return;
    this.#scheduled = true;
    Promise.resolve().then(() => this.#flush());
  }

  /** Sends the calls made together as one batch, as far as the server has room for them. */
  #flush(): void {
    this.#scheduled = false;
    if (!this.#welcome) return;
    const { maxBatch, maxPending, maxBytes } = this.#welcome;
    const maxLength = Math.min(BATCH_LENGTH, maxBytes / 4);
    const batch: string[] = [];
    let length = 0;
    for (const call of this.#waiting) {
      if (this.#sent.size >= maxPending) break;
      // The server would close the connection, and take the other calls in flight with it.
      if (call.text.length > maxLength && new TextEncoder().encode(call.text).length > maxBytes) {
        this.#giveUp(call, this.#error(call, "too large"));
        continue;
      }
      length += call.text.length;
      if (batch.length && (batch.length >= maxBatch || length > maxLength)) {
        this.#send(encodeFrame(batch.splice(0)));
        length = call.text.length;
      }
      batch.push(call.text);
      this.#waiting.delete(call);
      this.#sent.set(call.id, call);
    }
    if (batch.length) this.#send(encodeFrame(batch));
  }
}

function release(call: PendingCall): void {
  call.deadline = Infinity;
  call.forgetSignal?.();
}
