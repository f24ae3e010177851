/** Things made for a name on first use, and stopped when their last user lets go. */
export class RefCounted<T extends { stop(): Promise<void> | void }> {
  readonly #items = new Map<string, { item: T; users: number }>();
  readonly #make: (name: string) => T;

  constructor(make: (name: string) => T) {
    this.#make = make;
  }

  acquire(name: string): T {
    let slot = this.#items.get(name);
    if (!slot) this.#items.set(name, slot = { item: this.#make(name), users: 0 });
    slot.users++;
    return slot.item;
  }

  /** For one who has acquired it. */
  get(name: string): T {
    return this.#items.get(name)!.item;
  }

  /** Once for each `acquire`. */
  release(name: string): Promise<void> | void {
    const slot = this.#items.get(name)!;
    if (--slot.users > 0) return;
    this.#items.delete(name);
    return slot.item.stop();
  }
}
