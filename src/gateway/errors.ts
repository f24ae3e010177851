/** The connection has ended. Left uncaught it is a normal end of a handler, not an error. */
export class WebSocketDisconnect extends Error {
  /** The name of the class. */
  override readonly name: string = "WebSocketDisconnect";
  /** The close code; 1006 if the link dropped. */
  readonly code: number;
  /** The close reason or, for 1006, the cause. */
  readonly reason: string;

  /** Describes an end with this code and reason. */
  constructor(code: number, reason = "") {
    super(`The connection has ended with code ${code}${reason && `: ${reason}`}`);
    this.code = code;
    this.reason = reason;
  }
}

/** A connection was used in a way that its state does not allow: a bug in the caller. */
export class WebSocketStateError extends Error {
  /** The name of the class. */
  override readonly name: string = "WebSocketStateError";
}

/** Says what was tried, in what state, and what to do instead. */
export function stateError(action: string, state: string, advice: string): WebSocketStateError {
  return new WebSocketStateError(`Cannot ${action} while ${state}: ${advice}`);
}
