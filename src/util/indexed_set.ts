/** Something that remembers its index in the set. */
export interface Indexed {
  index: number;
}

/**
 * A set for members that come and go quickly. The tables that a `Set` outgrows point to the next
 * one and keep their entries, so under churn every ended connection would reach the old heap.
 */
export class IndexedSet<T extends Indexed> {
  readonly #members: T[] = [];

  get size(): number {
    return this.#members.length;
  }

  add(member: T): void {
    member.index = this.#members.push(member) - 1;
  }

  /** Does nothing for one that is not in the set. */
  delete(member: T): void {
    if (this.#members[member.index] !== member) return;
    const last = this.#members.pop()!;
    if (last !== member) this.#members[last.index = member.index] = last;
  }

  map<U>(convert: (member: T) => U): U[] {
    return this.#members.map(convert);
  }
}
