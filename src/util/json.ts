/**
 * Whether `JSON.stringify` keeps all of a value that has no circle. It would turn `NaN`, and
 * `undefined` in a list, into `null`, and a `Map` into `{}`. A property that is `undefined` counts
 * as absent, and an object with `toJSON` has chosen its own form.
 */
export function fitsJson(value: unknown): boolean {
  if (typeof value === "number") return Number.isFinite(value);
  if (typeof value !== "object") return typeof value === "string" || typeof value === "boolean";
  if (value === null) return true;
  if (Array.isArray(value)) return !value.includes(undefined) && value.every(fitsJson);
  if (typeof (value as Date).toJSON === "function") return (value as Date).toJSON() !== null;
  return Object.prototype.toString.call(value) === "[object Object]" &&
    Object.values(value).every((part) => part === undefined || fitsJson(part));
}
