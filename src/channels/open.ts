import { rawOf } from "../connection/connection.ts";
import { WebSocketDisconnect } from "../gateway/errors.ts";
import { ignore } from "../util/promises.ts";
import { within } from "../util/timers.ts";
import type { Definition } from "./definition.ts";
import type { ChannelPeer } from "./peer.ts";

/** An `open` that emits for this many timeouts is probably a loop that belongs in a task. */
const LONG_OPEN = 10;

/**
 * Runs the app's `open` under `openTimeout`. Time spent on sending events does not count, as the
 * link decides how long that takes, and the route's limits watch it.
 */
export async function runOpen(
  { open, close, openTimeout }: Definition,
  peer: ChannelPeer,
  deps: unknown,
): Promise<void> {
  const opening = Promise.resolve(open?.(peer, deps));
  if (!open || openTimeout === Infinity) return void await opening;
  const raw = rawOf(peer.ws);
  let warnAt = performance.now() + LONG_OPEN * openTimeout;
  for (let left = openTimeout; left > 0; left = openTimeout - peer.quietFor()) {
    if (performance.now() > warnAt) {
      warnAt = Infinity;
      raw.log.warn("open keeps emitting and has not finished, so no call can run: use ws.spawn");
    }
    if (await within(left, opening)) return;
  }

  const cause = `openTimeout: open has not finished, and sent nothing for ${openTimeout} ms`;
  if (peer.ws.isOpen) raw.evict(1013, "Took too long to open", cause);
  else raw.log.warn(`gave up on the channel (${cause})`);
  // Whatever a late `open` takes, `close` must still give back.
  opening.then(() => close?.(peer, deps), ignore)
    .catch((error) => raw.log.error("close failed after a late open", error));
  throw new WebSocketDisconnect(1013);
}
