/**
 * Noticing `deno serve --parallel`, under which each thread has a memory of its own. Deno has no API
 * that tells of it, so the threads find each other over a `BroadcastChannel`.
 */

import { detached } from "../../gateway/context.ts";
import { Log } from "../../util/log.ts";
import { ignore } from "../../util/promises.ts";

const WARNING = "warning each thread of `deno serve --parallel` has a memory hub of its own, so " +
  "a message reaches only a part of a room. Give the Hub a broker, as in " +
  "`new Hub({ broker: redisBroker({ url }) })`, or leave out --parallel";

/** How long a thread waits to hear of an earlier one, before it takes itself for the first. */
const ELECTION = 250;

let watching = false;

/** Has one thread of the process warn, once, if several of them call this. */
export function warnIfParallel(): void {
  if (watching) return;
  watching = true;
  detached(async () => (await mayBeServed()) && (await watch())).catch(ignore);
}

/**
 * Whether the main module is one for `deno serve`. Nothing else may open the channel: it is never
 * closed, which a test would report as a leak. That module is loaded already, and does not run again.
 */
async function mayBeServed(): Promise<boolean> {
  if ("WorkerGlobalScope" in globalThis || !/^(file|https?):/.test(Deno.mainModule)) return false;
  const main = await import(Deno.mainModule);
  return typeof main.default?.fetch === "function";
}

async function watch(): Promise<void> {
  // Unlike the global class, this one can let the process end.
  const { BroadcastChannel } = await import("node:worker_threads");
  const channel = new BroadcastChannel("hawser.memory-hub");
  channel.unref();
  // These sort by time, so a thread that comes late never warns again.
  const mine = `${Date.now()} ${crypto.randomUUID()}`;
  const others = new Set<string>();
  channel.onmessage = (event) => {
    const { data } = event as MessageEvent<string>;
    if (others.has(data)) return;
    others.add(data);
    channel.postMessage(mine);
    if (others.size > 1) return;
    Deno.unrefTimer(setTimeout(() => {
      if ([...others].every((other) => mine < other)) new Log().warn(WARNING);
    }, ELECTION));
  };
  channel.postMessage(mine);
}
