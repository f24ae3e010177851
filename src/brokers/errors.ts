/**
 * The broker is down, hangs or refuses, or the hub is closed. A publish that fails this way may
 * still have happened: give it a `key` and it is safe to repeat.
 *
 * An outage closes no connection, but this error does, with 1011, if a handler does not catch it.
 */
export class BrokerError extends Error {
  /** The name of the class. */
  override readonly name: string = "BrokerError";
}
