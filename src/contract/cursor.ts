/** An item of a stream, with the place from which the stream goes on after it. */
export class WithCursor<T> {
  /** Nominal, so that an item which merely has a `cursor` is not taken for one of these. */
  readonly #item: T;
  /** Pass it back to go on after this item. */
  readonly cursor: string;

  /** Use {@linkcode withCursor}. */
  constructor(cursor: string, item: T) {
    this.cursor = cursor;
    this.#item = item;
  }

  /** The item itself. */
  get item(): T {
    return this.#item;
  }
}

/** The longest cursor that a stream sends, or takes back. */
const MAX_CURSOR_LENGTH = 1024;

export function isCursor(value: unknown): value is string {
  return typeof value === "string" && value !== "" && value.length <= MAX_CURSOR_LENGTH;
}

/**
 * Marks a stream's item with the cursor to resume from. The page gets the item, and its client keeps
 * the cursor. It comes back from the client, so do not trust it.
 *
 * @example
 * ```ts
 * import { withCursor } from "@hawser/hawser";
 *
 * export async function* count(cursor = "0") {
 *   for (let n = Number(cursor) + 1; n <= 100; n++) yield withCursor(String(n), n);
 * }
 * ```
 */
export function withCursor<T>(cursor: string, item: T): WithCursor<T> {
  if (isCursor(cursor)) return new WithCursor(cursor, item);
  throw new TypeError(`Cannot use this cursor: expected 1 to ${MAX_CURSOR_LENGTH} characters`);
}
