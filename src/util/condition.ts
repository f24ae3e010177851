/** A condition variable: wait on it in a loop that checks the state, and notify when that changes. */
export class Condition {
  #next: PromiseWithResolvers<void> | undefined;

  /** Resolves at the next `notify`. */
  wait(): Promise<void> {
    return (this.#next ??= Promise.withResolvers()).promise;
  }

  notify(): void {
    this.#next?.resolve();
    this.#next = undefined;
  }
}
