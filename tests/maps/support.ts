import assert from "node:assert/strict";
import type { MapEvent, SharedMap } from "../../mod.ts";

/** Applies an event as a reader would, and checks that it makes sense. */
export function apply<V>(entries: Map<string, V>, event: MapEvent<V>): void {
  if (event.type === "set") entries.set(event.key, event.value);
  else if (event.type === "delete") assert.ok(entries.delete(event.key), "It had the key");
  else for (const [key, value] of event.entries) entries.set(key, value);
}

/** A watcher that reads only when it is asked to. */
export async function watch<V>(map: SharedMap<V>) {
  const events = map.watch();
  const entries = new Map<string, V>();
  const { value: first } = await events.next();
  assert.equal(first.type, "snapshot");
  apply(entries, first);
  return {
    entries,
    /** Reads until its copy is this, and resolves to the number of events that it took. */
    async until(expected: Record<string, V>): Promise<number> {
      const wanted = Object.entries(expected);
      const same = ([key, value]: [string, V]) =>
        JSON.stringify(entries.get(key)) === JSON.stringify(value);
      let count = 0;
      for (; entries.size !== wanted.length || !wanted.every(same); count++) {
        apply(entries, (await events.next()).value);
      }
      return count;
    },
    [Symbol.dispose]: () => events[Symbol.dispose](),
  };
}

export async function contents<V>(map: SharedMap<V>): Promise<Record<string, V>> {
  return Object.fromEntries(await map.entries());
}
