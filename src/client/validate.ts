import type { Schema, SchemaResult } from "../contract/schema.ts";
import { fitsJson } from "../util/json.ts";
import type { Eventually } from "../util/promises.ts";

export type Checked = SchemaResult<unknown>;

/** Runs the schema, if the client was given one. One that throws has refused the value. */
export function validate(schema: Schema | undefined, value: unknown): Eventually<Checked> {
  const thrown = (error: unknown) => ({ issues: [{ message: String(error) }] });
  try {
    const result = schema ? schema["~standard"].validate(value) : { value };
    return result instanceof Promise ? result.catch(thrown) : result;
  } catch (error) {
    return thrown(error);
  }
}

export function validateAll(
  schema: Schema | undefined,
  values: readonly unknown[],
): Eventually<Checked[]> {
  const results = values.map((value) => validate(schema, value));
  return results.some((result) => result instanceof Promise)
    ? Promise.all(results)
    : results as Checked[];
}

/** The checked value, or else throws. */
export function accept(name: string, checked: Checked): unknown {
  if (!checked.issues) return checked.value;
  const message = `The server's "${name}" breaks the contract: ${checked.issues[0]?.message}`;
  throw new TypeError(message, { cause: checked.issues });
}

/** Refuses an input that would reach the server as something else. */
export function checkInput(name: string, input: unknown): void {
  if (input === undefined || fitsJson(input)) return;
  throw new TypeError(`Cannot send "${name}": JSON would change its input`);
}
