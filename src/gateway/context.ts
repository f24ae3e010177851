/** Whose `AsyncLocalStorage` stores a callback sees. OpenTelemetry's context is one of them. */

import { AsyncLocalStorage, AsyncResource } from "node:async_hooks";

/** The connection whose code is running. A number, so that a stray timer keeps no session alive. */
const running = new AsyncLocalStorage<number>();
let lastId = 0;

const nobody = new AsyncResource("hawser");

/** Runs `fn` in no connection's context. For starting a timer or a loop that connections share. */
export function detached<T>(fn: () => T): T {
  return nobody.runInAsyncScope(fn);
}

/**
 * The async context of one connection. A promise carries a context by itself, but a plain callback
 * runs in that of its caller, who may be another connection, a room, a shared timer or a shutdown.
 */
export class ConnectionContext {
  readonly #id = ++lastId;
  #kept: AsyncResource | undefined;

  get isKept(): boolean {
    return this.#kept !== undefined;
  }

  /** Marks `fn`, and all that follows from it, as this connection's own code. */
  own<T>(fn: () => T): T {
    return this.#isRunning ? fn() : running.run(this.#id, fn);
  }

  /** Takes the present context for the connection's, unless it is somebody else's. */
  keep(): void {
    if (!this.#isRunning) return;
    this.#kept = new AsyncResource("hawser.connection");
    // It only carries the context. Left to the collector, it would cost a finalizer.
    this.#kept.emitDestroy();
  }

  /** Runs `fn` in the context that was kept. */
  run<T>(fn: () => T): T {
    return this.#kept ? this.#kept.runInAsyncScope(fn) : fn();
  }

  /** As `run`, but the connection's own code stays where it is, such as in the span of a call. */
  ensure<T>(fn: () => T): T {
    return this.#isRunning ? fn() : this.run(fn);
  }

  get #isRunning(): boolean {
    return running.getStore() === this.#id;
  }
}
