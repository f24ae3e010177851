/** Anything deeper is taken for a circle. */
export const MAX_DEPTH = 1000;

/**
 * Whether `JSON.stringify` keeps all of a value. It would turn `NaN`, and `undefined` in a list, into
 * `null`, and a `Map` into `{}`. A property that is `undefined` counts as absent, and an object with
 * `toJSON` has chosen its own form.
 */
export function fitsJson(value: unknown, depth = 0): boolean {
  if (typeof value !== "object") {
    return typeof value === "string" || typeof value === "boolean" || Number.isFinite(value);
  }
  if (value === null) return true;
  if (typeof (value as Date).toJSON === "function") return (value as Date).toJSON() !== null;
  const list = Array.isArray(value);
  if (depth > MAX_DEPTH || !(list || {}.toString.call(value) === "[object Object]")) return false;
  for (const part of list ? value : Object.values(value)) {
    if ((list || part !== undefined) && !fitsJson(part, depth + 1)) return false;
  }
  return true;
}
