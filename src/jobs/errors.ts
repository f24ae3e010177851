const MESSAGES = {
  failed: "The job failed",
  cancelled: "The job was cancelled",
  lost: "The job was lost: its node or its data went",
  unknown: "The job or the cursor is unknown",
};

/**
 * A job did not finish, so the items that came before this error are not the whole. It tells
 * nothing but the `reason`, and is safe to show: what a failed job threw is only logged.
 */
export class JobError extends Error {
  /** The name of the class. */
  override readonly name: string = "JobError";
  /** `"lost"`: its node or its data went. `"unknown"`: there is no such job, or no such cursor. */
  readonly reason: "failed" | "cancelled" | "lost" | "unknown";

  /** Describes a job that ended for this reason. */
  constructor(reason: JobError["reason"]) {
    super(MESSAGES[reason]);
    this.reason = reason;
  }
}
