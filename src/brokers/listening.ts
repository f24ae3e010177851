/** @internal */
export interface Listening {
  /** Nothing that happens after this resolves is missed without a `resync`. */
  readonly ready: Promise<void>;
  /** Takes effect here at once. It resolves when the broker knows too. */
  stop(): Promise<void> | void;
}
