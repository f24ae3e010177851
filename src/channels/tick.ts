/** The end of a tick, when all that it has for each peer goes out together. */

import { detached } from "../gateway/context.ts";
import { DONE } from "../util/promises.ts";

/** Something that gathers until the end of the tick. */
export interface Gatherer {
  endTick(): void;
}

/** Streams and maps come first, as they hand what they have to the senders. */
const due = { source: [] as Gatherer[], sender: [] as Gatherer[] };
let scheduled = false;

/** Has `gatherer` called once, after the microtasks of this turn. */
export function atEndOfTick(stage: keyof typeof due, gatherer: Gatherer): void {
  due[stage].push(gatherer);
  if (scheduled) return;
  scheduled = true;
  // From inside a microtask, `nextTick` waits for all others, so awaited emits share a frame too.
  DONE.then(afterMicrotasks);
}

function afterMicrotasks(): void {
  globalThis.process.nextTick(endTick);
}

function endTick(): void {
  // A map's schema is run for all of its watchers, so in the context of none.
  while (due.source.length) {
    detached(() => due.source.splice(0).forEach((source) => source.endTick()));
  }
  scheduled = false;
  const senders = due.sender;
  due.sender = [];
  for (const sender of senders) sender.endTick();
}
