import { type Schema, type SchemaResult, toIssues } from "../contract/schema.ts";
import type { Data } from "../gateway/frame.ts";
import { badOption } from "../util/options.ts";
import { show } from "../util/show.ts";
import { InvalidMessageError } from "./errors.ts";

/** @internal */
export type JsonMode = "text" | "binary";

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

export function checkMode(mode: unknown): void {
  if (mode === undefined || mode === "text" || mode === "binary") return;
  throw badOption("mode", mode, '"text" or "binary"');
}

export function encodeJson(value: unknown, mode?: JsonMode): Data {
  checkMode(mode);
  const text = JSON.stringify(value);
  if (text === undefined) throw new TypeError(`Cannot send ${show(value)}: it has no JSON form`);
  return mode === "binary" ? encoder.encode(text) : text;
}

/** Parses a client's JSON, or throws `InvalidMessageError`. */
export function parseJson(data: Data, maxDepth: number): unknown {
  try {
    let text = typeof data === "string" ? data : decoder.decode(data);
    if (text.charCodeAt(0) === 0xfeff) text = text.slice(1);
    if (!isDeeper(text, maxDepth)) return JSON.parse(text);
  } catch {
    // The parser's own message quotes the input.
    throw new InvalidMessageError(1007, "The message is not valid JSON");
  }
  throw new InvalidMessageError(1007, `The JSON is nested over ${maxDepth} deep (maxJsonDepth)`);
}

/** Applies a schema. The result is a promise only if the schema is asynchronous. */
export function validate(value: unknown, schema: Schema): unknown {
  const result = schema["~standard"].validate(value);
  return result instanceof Promise ? result.then(unwrap) : unwrap(result);
}

function unwrap(result: SchemaResult<unknown>): unknown {
  if (!result.issues) return result.value;
  const issues = toIssues(result.issues);
  const where = issues[0]?.path ? ` at ${issues[0].path.slice(0, 80)}` : "";
  throw new InvalidMessageError(1007, `The message does not match its schema${where}`, issues);
}

/** Checked before parsing, since a deep value overflows the stack of whatever walks it. */
export function isDeeper(text: string, max: number): boolean {
  if (text.length <= max || max === Infinity) return false;
  // Most messages have too few brackets to be too deep, and `indexOf` counts them quickly.
  let brackets = 0;
  for (const bracket of "[{") {
    for (let at = -1; brackets <= max && (at = text.indexOf(bracket, at + 1)) >= 0;) brackets++;
  }
  if (brackets <= max) return false;

  let depth = 0;
  let inString = false;
  for (let i = 0; i < text.length; i++) {
    const char = text[i];
    if (inString) {
      if (char === "\\") i++;
      else if (char === '"') inString = false;
    } else if (char === '"') inString = true;
    else if (char === "]" || char === "}") depth--;
    else if ((char === "[" || char === "{") && ++depth > max) return true;
  }
  return false;
}
