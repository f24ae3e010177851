import { quote } from "../util/log.ts";
import { RETRY_AFTER } from "./denial.ts";
import { refusal } from "./handshake.ts";
import type { Scope } from "./messages.ts";
import type { Session } from "./session.ts";

/** Applies the limits that need no application code. If one is passed, denies and returns false. */
export function admit(session: Session, scope: Scope, origin: string | null): boolean {
  const { limits } = session;
  if (origin !== null && !limits.origins(origin, scope.url)) {
    const cause = `origins: ${quote(origin)} is not allowed`;
    session.deny(refusal(403, "This origin is not allowed"), cause);
    return false;
  }

  const { maxConnections: all, maxConnectionsPerClient: each } = limits;
  if (all?.isFull("")) {
    const cause = `maxConnections: ${all.max} are in use`;
    session.deny(refusal(503, "Too many connections", RETRY_AFTER), cause);
    return false;
  }
  if (each) {
    if (!scope.client) {
      throw new TypeError(
        "Cannot apply maxConnectionsPerClient without the client's address: " +
          "pass the server's second argument on to app.fetch, or set trustProxy",
      );
    }
    if (each.isFull(scope.client.hostname)) {
      const cause = `maxConnectionsPerClient: ${each.max} are in use`;
      session.deny(refusal(429, "Too many connections from this address", RETRY_AFTER), cause);
      return false;
    }
    session.life.closed.then(each.take(scope.client.hostname));
  }
  if (all) session.life.closed.then(all.take(""));
  return true;
}
