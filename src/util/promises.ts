/** Promises that are safe to leave unawaited. In Deno an unhandled rejection ends the process. */

/** What every send that need not wait returns, so that it costs no promise. */
export const DONE: Promise<void> = Promise.resolve();

export function ignore(): void {}

/** Marks `promise` as handled. Whoever awaits it still sees the rejection. */
export function handled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(ignore);
  return promise;
}

/** `await` skips `then` on a plain promise, but calls it on a subclass. */
class Watched<T> extends Promise<T> {
  seen = false;

  override then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.seen = true;
    return super.then(onValue, onError);
  }
}

/** Follows `source` as a handled promise, and calls `unseen` with an error that the caller dropped. */
export function watched<T>(source: Promise<T>, unseen: (error: unknown) => void): Promise<T> {
  const promise = new Watched<T>((resolve, reject) => source.then(resolve, reject));
  // This runs two turns on at the earliest, and `await` takes one to call `then`.
  promise.catch((error) => promise.seen || unseen(error));
  promise.seen = false;
  return promise;
}

export type Eventually<T> = T | Promise<T>;

/** Like `then`, but without a turn of the event loop if `value` is already there. */
export function andThen<T, R>(
  value: Eventually<T>,
  next: (value: T) => Eventually<R>,
): Eventually<R> {
  return value instanceof Promise ? value.then(next) : next(value);
}
