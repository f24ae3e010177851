import { ignore } from "./promises.ts";

const generatorReturn = (async function* () {})().return;

/** An iterator over `source` whose `return` may be called while a `next` is under way. */
export function iterate<T>(source: AsyncIterable<T>): AsyncIterator<T, unknown> {
  if (source instanceof ReadableStream) {
    // Its own iterator would hold `return` back until the read has ended.
    const reader = source.getReader();
    return {
      next: () => reader.read() as Promise<IteratorResult<T>>,
      return: () => reader.cancel().then(() => ({ done: true, value: undefined })),
    };
  }
  const iterator = source[Symbol.asyncIterator]();
  if (iterator.return !== generatorReturn) return iterator;
  // A generator holds it back too, and V8 then runs its `finally` in no async context.
  let last: Promise<unknown> = Promise.resolve();
  return {
    next: () => last = iterator.next(),
    return: () => last.catch(ignore).then(() => iterator.return!()),
  };
}
