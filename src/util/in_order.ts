/** Acts on values in the order given, though some are promises. Waits only while one is. */
export class InOrder {
  #last: Promise<unknown> | undefined;

  run<T, R>(value: T | Promise<T>, act: (value: T) => R): R | Promise<Awaited<R>> {
    if (!this.#last && !(value instanceof Promise)) return act(value);
    // The result is boxed so that the next value waits for `act` to be called, not to settle.
    const acted = Promise.allSettled([value, this.#last]).then(async () => [act(await value)]);
    const release = () => {
      if (this.#last === last) this.#last = undefined;
    };
    const last: Promise<unknown> = this.#last = acted.then(release, release);
    return acted.then(([result]) => result) as Promise<Awaited<R>>;
  }
}
