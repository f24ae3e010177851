/**
 * Noticing a client that leaves during its handshake. If Deno is asked to upgrade such a request, it
 * reports nothing, keeps the descriptor for ever, and can no longer shut its server down.
 */

const LEGACY_WARNING = "Deno.serve: request.signal aborts on successful responses";
let hushed = false;

/** A handshake that is answered sooner than this keeps its exact `isCancelled`. */
const WATCH_AFTER = 500;

/** Calls `left` when Deno cancels a slow request. Returns the way to withdraw before that starts. */
export function onCancel(request: Request, left: () => void): () => void {
  const timer = setTimeout(() => {
    hushLegacyWarning();
    if (request.signal.aborted) left();
    else request.signal.addEventListener("abort", left);
  }, WATCH_AFTER);
  return () => clearTimeout(timer);
}

/**
 * Whether Deno has cancelled the request by now. A signal that is read for the first time learns of
 * it within microtasks; one that was read before can be turns behind.
 */
export async function isCancelled(request: Request): Promise<boolean> {
  hushLegacyWarning();
  const { signal } = request;
  await Promise.resolve().then();
  return signal.aborted;
}

/**
 * Deno warns, once a process, when a request whose signal was read gets an answer. The user did not
 * read it and can do nothing about it, so that one line is dropped and the console put back.
 */
function hushLegacyWarning(): void {
  if (hushed) return;
  hushed = true;
  const { warn } = console;
  console.warn = function filter(...args: unknown[]): void {
    if (typeof args[0] !== "string" || !args[0].startsWith(LEGACY_WARNING)) warn(...args);
    else if (console.warn === filter) console.warn = warn;
  };
}
