import type { Contract } from "../contract/contract.ts";
import { type Schema, type SchemaResult, toIssues } from "../contract/schema.ts";
import { andThen, type Eventually } from "../util/promises.ts";

/** What the schema makes of a value that the app is about to send. */
export function checkOutgoing(schema: Schema, value: unknown, name: string): Eventually<unknown> {
  return andThen(schema["~standard"].validate(value), (result: SchemaResult<unknown>) => {
    if (!result.issues) {
      return isSameJson(value, result.value)
        ? result.value
        : checkRepeatable(schema, result.value, name);
    }
    const faults = toIssues(result.issues).map(({ path, message }) =>
      path ? `${path}: ${message}` : message
    );
    throw new TypeError(`Cannot send "${name}", which breaks the contract: ${faults.join("; ")}`);
  });
}

/** The client runs the schema too, so a transform would be applied twice, and nobody would know. */
function checkRepeatable(schema: Schema, value: unknown, name: string): Eventually<unknown> {
  const json: string | undefined = JSON.stringify(value);
  const received: unknown = json && JSON.parse(json);
  return andThen(schema["~standard"].validate(received), (again: SchemaResult<unknown>) => {
    if (!again.issues && JSON.stringify(again.value) === json) return value;
    throw new TypeError(
      `Cannot send "${name}": its schema refuses or changes its own result after a trip through JSON`,
    );
  });
}

/** Whether both are the same plain data. Most schemas change nothing, and need no second run. */
function isSameJson(a: unknown, b: unknown): boolean {
  if (typeof a !== "object" || typeof b !== "object" || !a || !b) return a === b;
  if (Array.isArray(a)) {
    return Array.isArray(b) && a.length === b.length && a.every((x, i) => isSameJson(x, b[i]));
  }
  const keys = Object.keys(a);
  return a.constructor === Object && b.constructor === Object &&
    keys.length === Object.keys(b).length &&
    keys.every((key) => key in b && isSameJson(a[key as never], b[key as never]));
}

export function checkEvent(contract: Contract, name: string, data: unknown): Eventually<unknown> {
  if (!Object.hasOwn(contract.events, name)) {
    throw new TypeError(`Cannot send "${name}": the contract has no such event`);
  }
  return checkOutgoing(contract.events[name], data, name);
}
