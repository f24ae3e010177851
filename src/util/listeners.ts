/** @internal How to stop listening, besides calling the function that is returned. */
export interface ListenOptions {
  /** Stops listening when it aborts. */
  readonly signal?: AbortSignal;
}

/** Calls `fn` when `signal` aborts, or now if it has. Returns the way to stop waiting. */
export function onAbort(signal: AbortSignal | undefined, fn: () => void): () => void {
  if (signal?.aborted) fn();
  else signal?.addEventListener("abort", fn);
  return () => signal?.removeEventListener("abort", fn);
}

/** Adds `item` to `set` until the returned function is called or `signal` aborts. */
export function keep<T>(set: Set<T>, item: T, signal?: AbortSignal): () => void {
  set.add(item);
  const forget = onAbort(signal, () => set.delete(item));
  return () => {
    forget();
    set.delete(item);
  };
}

/** A set of callbacks. One that fails is reported, and the others still run. */
export class Listeners<T> {
  readonly #all = new Set<(value: T) => unknown>();
  readonly #report: (error: unknown) => void;
  #due: T[] = [];

  constructor(report: (error: unknown) => void) {
    this.#report = report;
  }

  get size(): number {
    return this.#all.size;
  }

  add(listener: (value: T) => unknown, options?: ListenOptions): () => void {
    return keep(this.#all, (value) => listener(value), options?.signal);
  }

  /** Returns whether anyone is listening. A value that a listener causes waits its turn. */
  emit(value: T): boolean {
    const heard = this.#all.size > 0;
    if (this.#due.push(value) > 1) return heard;
    for (const due of this.#due) {
      for (const listener of [...this.#all]) {
        try {
          const result = listener(due);
          if (result instanceof Promise) result.catch(this.#report);
        } catch (error) {
          this.#report(error);
        }
      }
    }
    this.#due = [];
    return heard;
  }
}
