import type { Contract } from "../contract/contract.ts";
import { type Schema, type SchemaResult, toIssues } from "../contract/schema.ts";
import { fitsJson, MAX_DEPTH } from "../util/json.ts";
import { andThen, type Eventually } from "../util/promises.ts";

/** What the schema makes of a value that the app is about to send. */
export function checkOutgoing(schema: Schema, value: unknown, name: string): Eventually<unknown> {
  return andThen(schema["~standard"].validate(value), (result: SchemaResult<unknown>) => {
    if (!result.issues) {
      return isUnchanged(value, result.value)
        ? result.value
        : checkRepeatable(schema, result.value, name);
    }
    const faults = toIssues(result.issues).map(({ path, message }) =>
      path ? `${path}: ${message}` : message
    );
    throw new TypeError(`Cannot send "${name}", which breaks the contract: ${faults.join("; ")}`);
  });
}

/**
 * The client runs the schema too, on what JSON leaves of the value. A transform would be applied
 * twice, or `NaN` arrive as `null`, and nobody would know.
 */
function checkRepeatable(schema: Schema, value: unknown, name: string): Eventually<unknown> {
  const json: string | undefined = JSON.stringify(value);
  const received: unknown = json && JSON.parse(json);
  return andThen(schema["~standard"].validate(received), (again: SchemaResult<unknown>) => {
    if (!again.issues && isEqual(value, again.value)) return value;
    throw new TypeError(
      `Cannot send "${name}": its schema refuses or changes its own result after a trip through JSON`,
    );
  });
}

/** Whether both are the same JSON data. Most schemas change nothing, and need no second run. */
function isUnchanged(a: unknown, b: unknown, depth = 0): boolean {
  if (typeof a !== "object" || typeof b !== "object" || !a || !b) return a === b && fitsJson(a);
  // It may be a circle, which `JSON.stringify` names better than a stack overflow does.
  if (depth > MAX_DEPTH) return false;
  if (Array.isArray(a)) {
    return Array.isArray(b) && a.length === b.length && !a.includes(undefined) &&
      a.every((item, i) => isUnchanged(item, b[i], depth + 1));
  }
  const keys = Object.keys(a);
  return Object.getPrototypeOf(a) === Object.prototype &&
    Object.getPrototypeOf(b) === Object.prototype &&
    keys.length === Object.keys(b).length &&
    keys.every((key) => isUnchanged(a[key as never], b[key as never], depth + 1));
}

/** Whether the client would hold the same data. A property that is `undefined` counts as absent. */
function isEqual(a: unknown, b: unknown): boolean {
  if (typeof a !== "object" || typeof b !== "object" || !a || !b) return a === b;
  const kind = Object.prototype.toString.call(a);
  if (kind !== Object.prototype.toString.call(b)) return false;
  if (Array.isArray(a)) {
    return a.length === (b as unknown[]).length &&
      Array.from(a).every((item, i) => isEqual(item, (b as unknown[])[i]));
  }
  if (typeof (a as Date).toJSON === "function") return JSON.stringify(a) === JSON.stringify(b);
  if (a instanceof Map || a instanceof Set) return isEqual([...a], [...b as Set<unknown>]);
  const keys = new Set([...Object.keys(a), ...Object.keys(b)]);
  return keys.values().every((key) => isEqual(a[key as never], b[key as never]));
}

export function checkEvent(contract: Contract, name: string, data: unknown): Eventually<unknown> {
  if (!Object.hasOwn(contract.events, name)) {
    throw new TypeError(`Cannot send "${name}": the contract has no such event`);
  }
  return checkOutgoing(contract.events[name], data, name);
}
