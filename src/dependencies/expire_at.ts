import { HttpException } from "../connection/errors.ts";
import type { HttpConnection } from "../connection/http_connection.ts";
import { sessionOf } from "../connection/io.ts";
import { refusal } from "../gateway/handshake.ts";
import { show } from "../util/show.ts";

const EXPIRED = "The credential has expired";

/** The clock is read again this often: timers cannot span 25 days, and clocks get adjusted. */
const RECHECK = 3_600_000;

/**
 * Ends the connection with 4401 at `time`, a `Date` or milliseconds since 1970, however far off. A
 * time that has passed denies the handshake with 401. To renew a credential, dispose of the result
 * and call this again.
 *
 * @example
 * ```ts
 * import { dependency, expireAt } from "@hawser/hawser";
 *
 * const guest = dependency((conn) => {
 *   expireAt(conn, Date.now() + 15 * 60_000);
 * });
 * ```
 */
export function expireAt(conn: HttpConnection<unknown>, time: Date | number): Disposable {
  const at = time instanceof Date ? time.getTime() : time;
  if (typeof at !== "number" || Number.isNaN(at)) {
    throw new TypeError(`Cannot expire at ${show(time)}: expected a Date or milliseconds`);
  }
  const session = sessionOf(conn.scope);
  if (at <= Date.now() && !session?.accepted) throw new HttpException(401, EXPIRED);

  let timer: ReturnType<typeof setTimeout> | undefined;
  function check(): void {
    const left = at - Date.now();
    const cause = "expireAt: the time has come";
    if (left > 0) timer = setTimeout(check, Math.min(left, RECHECK));
    else if (session!.accepted) session!.evict(4401, EXPIRED, cause);
    else session!.deny(refusal(401, EXPIRED), cause);
  }
  if (session) check();
  const withdraw = session?.onEnd(() => clearTimeout(timer));
  return {
    [Symbol.dispose]() {
      clearTimeout(timer);
      withdraw?.();
    },
  };
}
