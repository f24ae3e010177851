/** The end of a tick, when all that it has for each peer goes out together. */

import { detached } from "../gateway/context.ts";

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
  detached(() => Promise.resolve().then(() => globalThis.process.nextTick(endTick)));
}

function endTick(): void {
  while (due.source.length) for (const source of due.source.splice(0)) source.endTick();
  scheduled = false;
  for (const sender of due.sender.splice(0)) sender.endTick();
}
