/** From Standard Schema to JSON Schema (draft 7, which AsyncAPI's schemas extend). */

import type { Schema } from "../contract/schema.ts";
import { ignore } from "../util/promises.ts";
import { Ids } from "./ids.ts";

/** The keywords that the documents and the console look at. Others are carried along. */
export interface JsonSchema {
  readonly [keyword: string]: unknown;
  readonly $ref?: string;
  readonly type?: string | readonly string[];
  readonly description?: string;
  readonly enum?: readonly unknown[];
  readonly examples?: readonly unknown[];
  readonly properties?: Readonly<Record<string, JsonSchema>>;
  readonly required?: readonly string[];
  readonly items?: JsonSchema | JsonSchema[];
  readonly anyOf?: readonly JsonSchema[];
  readonly oneOf?: readonly JsonSchema[];
  readonly allOf?: readonly JsonSchema[];
}

/** A schema takes its `input` from a client, and a client is sent its `output`. */
export type Side = "input" | "output";

/** The Standard JSON Schema interface, which a Standard Schema may have as well. */
interface Convertible {
  readonly vendor?: string;
  readonly jsonSchema: Record<Side, (options: object) => JsonSchema>;
}

const COMPONENTS = "#/components/schemas/";

const UNCONSTRAINED: JsonSchema = {
  description: "Checked by the server, with a schema that has no JSON Schema form.",
};

/** Without these, one field with no JSON form (a date, a transform) costs the whole schema. */
const LENIENT = new Map<unknown, object>([
  ["zod", { unrepresentable: "any" }],
  ["valibot", { errorMode: "ignore" }],
  ["arktype", { fallback: ({ base }: { base: unknown }) => base }],
]);

/** Where schemas nest. Anywhere else, as in a `default`, a `$ref` is only data. */
const SCHEMA_MAPS = ["properties", "patternProperties", "dependencies"];
const SCHEMA_VALUES = [
  ...["items", "additionalItems", "contains", "additionalProperties", "propertyNames"],
  ...["allOf", "anyOf", "oneOf", "not", "if", "then", "else"],
];
/** These would change what a `$ref` means, or have been moved to the components. */
const DROPPED = ["$schema", "$id", "$defs", "definitions"];

/** Converts the schemas of one document, and keeps the parts that they refer to. */
export class Schemas {
  /** The targets of every `$ref`, which are the document's `components.schemas`. */
  readonly components: Record<string, JsonSchema> = {};
  readonly #ids = new Ids();
  readonly #converted = {
    input: new Map<Schema, JsonSchema>(),
    output: new Map<Schema, JsonSchema>(),
  };

  /** One side of `schema`, or an unconstrained schema. `name` names the components that it needs. */
  convert(schema: Schema, side: Side, name: string): JsonSchema {
    let converted = this.#converted[side].get(schema);
    if (!converted) {
      const root = toJsonSchema(schema, side);
      converted = root ? this.#relocate(root, name) : UNCONSTRAINED;
      this.#converted[side].set(schema, converted);
    }
    return converted;
  }

  /** What `schema` is, behind any `$ref`. */
  resolve(schema: JsonSchema): JsonSchema {
    const seen = new Set<JsonSchema>();
    while (schema.$ref && !seen.has(schema)) {
      seen.add(schema);
      schema = this.components[schema.$ref.slice(COMPONENTS.length)];
    }
    return schema;
  }

  /** A `$ref` counts from its schema's root, which a document is not: so targets are moved out. */
  #relocate(root: JsonSchema, name: string): JsonSchema {
    const moved = new Map<unknown, string>();
    const refer = (pointer: string): JsonSchema => {
      const [target, key] = follow(root, pointer);
      if (target === undefined) return {};
      if (!moved.has(target)) {
        const id = this.#ids.take(name, key);
        moved.set(target, COMPONENTS + id);
        this.components[id] = copy(target) as JsonSchema;
      }
      return { $ref: moved.get(target) };
    };
    const copy = (node: unknown): unknown => {
      if (Array.isArray(node)) return node.map(copy);
      if (!isObject(node)) return node;
      const { $ref, ...rest } = mapValues(node, (value, keyword) => {
        if (SCHEMA_VALUES.includes(keyword)) return copy(value);
        return SCHEMA_MAPS.includes(keyword) && isObject(value) ? mapValues(value, copy) : value;
      });
      for (const keyword of DROPPED) delete rest[keyword];
      if (typeof $ref !== "string") return rest;
      if (Object.keys(rest).length === 0) return refer($ref);
      // Draft 7 ignores whatever stands beside a `$ref`.
      return { ...rest, allOf: [refer($ref), ...(rest.allOf as unknown[] ?? [])] };
    };
    const copied = copy(root) as JsonSchema;
    return moved.has(root) ? { $ref: moved.get(root) } : copied;
  }
}

/** Whether `schema` lets a value be left out. JSON Schema cannot say, so the validator is asked. */
export function isOptional(schema: Schema): boolean {
  try {
    const result = schema["~standard"].validate(undefined);
    if (!(result instanceof Promise)) return !result.issues;
    result.catch(ignore);
    return toJsonSchema(schema, "input")?.default !== undefined;
  } catch {
    return false;
  }
}

function toJsonSchema(schema: Schema, side: Side): JsonSchema | undefined {
  try {
    const { vendor, jsonSchema } = schema["~standard"] as unknown as Convertible;
    const options = { target: "draft-07", libraryOptions: LENIENT.get(vendor) };
    const [made, again] = [0, 1].map(() => JSON.parse(JSON.stringify(jsonSchema[side](options))));
    dropChangingDefaults(made, again);
    return made;
  } catch {
    // There is no converter, or it gave up, which the standard lets it do by throwing.
    return undefined;
  }
}

/** A default that is made afresh each time, such as a random id, is no fact about the API. */
function dropChangingDefaults(node: unknown, twin: unknown): void {
  if (!isObject(node) || !isObject(twin)) return;
  // Inner ones first, because "default" may also be the name of a property.
  for (const key of Object.keys(node)) dropChangingDefaults(node[key], twin[key]);
  if (JSON.stringify(node.default) === JSON.stringify(twin.default)) return;
  delete node.default;
  delete twin.default;
}

/** The target of a JSON pointer in a URI fragment, and its last key. */
function follow(root: unknown, pointer: string): [target: unknown, key: string] {
  const [start, ...steps] = pointer.split("/");
  let node = start === "#" ? root : undefined;
  let key = "";
  for (const step of steps) {
    const parent = Object(node);
    // Percent-escapes are due in a fragment, but not every library writes them.
    const spellings = [step, percentDecoded(step)].map((text) =>
      text.replaceAll("~1", "/").replaceAll("~0", "~")
    );
    const found = spellings.find((spelling) => Object.hasOwn(parent, spelling));
    if (found === undefined) return [undefined, ""];
    node = parent[key = found];
  }
  return [node, key];
}

function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}

function mapValues(
  object: Record<string, unknown>,
  map: (value: unknown, key: string) => unknown,
): Record<string, unknown> {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, map(value, key)]));
}
