import { BrokerError } from "../brokers/errors.ts";
import { type Connection, rawOf } from "../connection/connection.ts";
import { isNormalEnd, WebSocketException } from "../connection/errors.ts";
import { watched } from "../util/promises.ts";

/**
 * Messages of a room cannot be delivered in full: reload the state that they would have built.
 * If a handler does not catch it, it closes the connection with 1013.
 */
export class GapError extends WebSocketException {
  /** The name of the class. */
  override readonly name: string = "GapError";
  /** The name of the room. */
  readonly room: string;

  /** `reason` may be shown to the client. */
  constructor(room: string, reason: string) {
    super(1013, reason);
    this.room = room;
  }
}

/**
 * An `exclusive` join found its id in the room. If a handler does not catch it, it closes the
 * connection with 1008.
 */
export class AlreadyPresentError extends WebSocketException {
  /** The name of the class. */
  override readonly name: string = "AlreadyPresentError";
  /** The name of the room. */
  readonly room: string;
  /** The id that is taken. */
  readonly id: string;

  /** Describes a refusal of this id in this room. */
  constructor(room: string, id: string) {
    super(1008, "Cannot join: the id is in the room already");
    this.room = room;
    this.id = id;
  }
}

/**
 * Runs a public method's work, so that it rejects rather than throws, and so that neither an outage
 * nor a client that leaves or is refused can end the process through a promise that nobody awaits.
 * The broker logs the outage, and a caller who does await still gets the error.
 */
export function attempt<T>(work: () => Promise<T>): Promise<T> {
  const result: Promise<T> = Promise.try(work).catch((error) => {
    const refused = error instanceof GapError || error instanceof AlreadyPresentError;
    if (refused || error instanceof BrokerError || isNormalEnd(error)) result.catch(() => {});
    throw error;
  });
  return result;
}

/** Runs a join. If it fails and nobody awaits it, the client is closed rather than left waiting. */
export function attemptJoin<T>(ws: Connection<unknown>, work: () => Promise<T>): Promise<T> {
  return watched(Promise.try(work), (error) => {
    if (isNormalEnd(error)) return;
    const raw = rawOf(ws);
    const cause = "handler: a join that nobody awaited failed";
    if (error instanceof WebSocketException) return raw.evict(error.code, error.reason, cause);
    raw.log.error("a join that nobody awaited failed", error);
    raw.evict(1011, "Internal error", cause);
  });
}
