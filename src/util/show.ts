const BRIEF = { depth: 1, compact: true, iterableLimit: 5, strAbbreviateSize: 80 };

/** Outside Deno there is no `inspect`, and no type for it either. */
const runtime = globalThis as { Deno?: { inspect(value: unknown, options: object): string } };

/** Shows a wrong argument in an error message. */
export function show(value: unknown): string {
  return runtime.Deno?.inspect(value, BRIEF) ??
    (Object(value) === value ? typeof value : String(value));
}
