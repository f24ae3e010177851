import { RETRY_AFTER } from "../gateway/denial.ts";
import { type Refusal, refusal } from "../gateway/handshake.ts";
import type { Session } from "../gateway/session.ts";
import { badOption, duration, onlyKnown } from "../util/options.ts";
import { MAX_DELAY, within } from "../util/timers.ts";

/** Options of `app.shutdown` and `server.shutdown`. */
export interface ShutdownOptions {
  /** Spreads the closes over this period, so that clients do not all return at once. Default: 0. */
  spread?: number;
  /** When it returns at the latest, whatever peers do. Default: `spread` plus 10 s. */
  timeout?: number;
}

export function checkShutdown(options: ShutdownOptions): Required<ShutdownOptions> {
  onlyKnown(options, ["spread", "timeout"]);
  const spread = duration("spread", options.spread ?? 0, 0);
  const timeout = duration("timeout", options.timeout ?? Math.min(spread + 10_000, MAX_DELAY), 0);
  if (spread > timeout) throw badOption("spread", spread, `at most the timeout of ${timeout}`);
  return { spread, timeout };
}

const REASON = "The server is shutting down";

/** The answer to a request that comes too late. */
export function unavailable(): Refusal {
  return refusal(503, REASON, RETRY_AFTER);
}

/** Denies a handshake with 503, or closes a socket with 1001. */
export function dismiss(session: Session): void {
  const cause = "shutdown: the app is stopping";
  if (session.accepted) session.evict(1001, REASON, cause);
  else session.deny(unavailable(), cause);
}

/** Ends `sessions`, and says whether `idle` resolved in time. */
export async function shutDown(
  sessions: Session[],
  idle: Promise<void>,
  { spread, timeout }: Required<ShutdownOptions>,
): Promise<boolean> {
  const timers = sessions.map((session, i) => {
    const delay = session.accepted ? spread * i / sessions.length : 0;
    return delay < 1 ? void dismiss(session) : setTimeout(dismiss, delay, session);
  });
  // The last part of the time is kept for the teardowns of connections that had to be dropped.
  const reserve = Math.min((timeout - spread) / 5, 1000);
  const inTime = await within(timeout - reserve, idle);
  timers.forEach((timer) => clearTimeout(timer));
  if (inTime) return true;
  for (const session of sessions) {
    dismiss(session);
    session.abort(`shutdown: not closed within the timeout of ${timeout} ms`);
    // A dependency that never returns must not keep those before it from their teardown.
    if (!session.accepted) session.hooks.expired();
  }
  return await within(reserve, idle);
}
