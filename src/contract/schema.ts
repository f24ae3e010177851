/**
 * Any validator that implements [Standard Schema](https://standardschema.dev), such as Zod, Valibot
 * or ArkType.
 */
export interface Schema<Input = unknown, Output = Input> {
  /** The part of the standard that Hawser uses. */
  readonly "~standard": {
    readonly validate: (value: unknown) => SchemaResult<Output> | Promise<SchemaResult<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

/** @internal */
export type SchemaResult<Output> =
  | { readonly value: Output; readonly issues?: undefined }
  | { readonly issues: readonly SchemaIssue[] };

/** @internal */
export interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** @internal */
export type InputOf<S extends Schema> = NonNullable<S["~standard"]["types"]>["input"];

/** @internal */
export type OutputOf<S extends Schema> = NonNullable<S["~standard"]["types"]>["output"];

/** One thing that a schema found wrong. */
export interface Issue {
  /** Where in the value, such as `items.0.name`; empty for the value itself. */
  readonly path: string;
  /** The schema's own words. */
  readonly message: string;
}

/** A client chooses how many issues there are, so only the first few are kept. */
const MAX_ISSUES = 20;

/** Turns a validator's issues into plain data. */
export function toIssues(issues: readonly SchemaIssue[]): Issue[] {
  return issues.slice(0, MAX_ISSUES).map(({ path = [], message }) => ({
    path: Array.from(path, (part) => String(typeof part === "object" ? part.key : part)).join("."),
    message,
  }));
}

/** Whether `value` implements Standard Schema. */
export function isSchema(value: unknown): value is Schema {
  return typeof (value as Schema | undefined)?.["~standard"]?.validate === "function";
}
