import { WebSocketDisconnect } from "./errors.ts";
import type { Close } from "./messages.ts";

/**
 * The end of a connection, in two steps: `end` when it can carry no new message, and `finish` when
 * the close has been answered or given up on. Most connections never ask for the signal or the
 * promise, so both are made on demand.
 */
export class Lifetime {
  /** Set by `end`. */
  ending: Close | undefined = undefined;
  #finished = false;
  #listeners: Set<() => void> | undefined;
  #controller: AbortController | undefined;
  #closed: PromiseWithResolvers<Close> | undefined;

  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.ending) this.#controller.abort(this.disconnect());
    }
    return this.#controller.signal;
  }

  /** Whether `end` may call anyone. */
  get hasListeners(): boolean {
    return this.#listeners !== undefined || this.#controller !== undefined;
  }

  get closed(): Promise<Close> {
    this.#closed ??= Promise.withResolvers();
    if (this.#finished) this.#closed.resolve(this.ending!);
    return this.#closed.promise;
  }

  /** The error for using the connection after its end. */
  disconnect(): WebSocketDisconnect {
    return new WebSocketDisconnect(this.ending!.code, this.ending!.reason);
  }

  /** Calls `listener` at the end, or now if that has passed. Returns the way to withdraw it. */
  onEnd(listener: () => void): () => void {
    if (this.ending) listener();
    else (this.#listeners ??= new Set()).add(listener);
    return () => this.#listeners?.delete(listener);
  }

  /** Aborts the signal ahead of the end, which is now certain. */
  foretell(close: Close): void {
    if (this.ending) return;
    (this.#controller ??= new AbortController()).abort(
      new WebSocketDisconnect(close.code, close.reason),
    );
  }

  end(close: Close): void {
    if (this.ending) return;
    this.ending = close;
    this.#listeners?.forEach((listener) => listener());
    this.#listeners = undefined;
    this.#controller?.abort(this.disconnect());
  }

  finish(close: Close): void {
    this.end(close);
    this.#finished = true;
    this.#closed?.resolve(this.ending!);
  }
}
