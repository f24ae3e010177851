/** A call ended with no answer. If the client has closed, `cause` is its `{ code, reason }`. */
export class CallError extends Error {
  /** Always `"CallError"`. */
  override readonly name = "CallError";
  /** What ended the call. */
  readonly reason: "timeout" | "disconnected" | "closed" | "queue full" | "too large";
  /** `"not sent"` is safe to repeat. `"unknown"` may have run, or may still. */
  readonly outcome: "not sent" | "unknown";

  /** Only the client makes these. */
  constructor(method: string, reason: CallError["reason"], outcome: CallError["outcome"]) {
    const known = outcome === "unknown" ? "outcome unknown" : outcome;
    super(`Call "${method}" got no answer (${reason}): ${known}`);
    this.reason = reason;
    this.outcome = outcome;
  }
}
