/**
 * Holds a room's publishes behind the subscriptions opened before them, so that `subscribe()`
 * followed by `publish()` hears that message although opening takes a trip to the broker.
 */
export class PublishBarrier {
  readonly #lines = new Map<string, { pass: (() => void) | undefined }[]>();

  /** Later calls of `run` for the room wait until `opening`, which must not reject, resolves. */
  hold(room: string, opening: Promise<void>): void {
    const line = this.#lines.get(room) ?? [];
    const barrier: (typeof line)[number] = { pass: undefined };
    line.push(barrier);
    this.#lines.set(room, line);
    opening.then(() => {
      barrier.pass = () => {};
      let passed = 0;
      for (const { pass } of line) {
        if (!pass) break;
        pass();
        passed++;
      }
      line.splice(0, passed);
      if (line.length === 0) this.#lines.delete(room);
    });
  }

  /** Resolves once every action that is held now has been started. */
  cleared(): Promise<unknown> {
    return Promise.all(this.#lines.keys().map((room) => this.run(room, () => Promise.resolve())));
  }

  /** `action` must reject rather than throw. */
  run<T>(room: string, action: () => Promise<T>): Promise<T> {
    const line = this.#lines.get(room);
    if (!line) return action();
    return new Promise((resolve) => line.push({ pass: () => resolve(action()) }));
  }
}
