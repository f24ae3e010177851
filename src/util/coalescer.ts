/**
 * Lets many callers share one fetch of a name. Each gets the result of a fetch that began after its
 * call, so it sees all that came before: those who call while one is under way share the next.
 */
export class Coalescer<T> {
  readonly #fetch: (name: string) => Promise<T>;
  readonly #fetches = new Map<string, { current: Promise<T>; next?: Promise<T> }>();

  constructor(fetch: (name: string) => Promise<T>) {
    this.#fetch = fetch;
  }

  get(name: string): Promise<T> {
    const fetching = this.#fetches.get(name);
    if (!fetching) return this.#start(name);
    const start = () => this.#start(name);
    return fetching.next ??= fetching.current.then(start, start);
  }

  #start(name: string): Promise<T> {
    const current = this.#fetch(name);
    this.#fetches.set(name, { current });
    const forget = () => {
      if (!this.#fetches.get(name)!.next) this.#fetches.delete(name);
    };
    current.then(forget, forget);
    return current;
  }
}
