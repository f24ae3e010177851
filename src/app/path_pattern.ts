import { show } from "../util/show.ts";

/** The parameters of a path such as `/rooms/:room`, as a type. */
export type PathParams<Path extends string> = string extends Path ? Readonly<Record<string, string>>
  : { readonly [Name in ParamNames<Path>]: string };

/** @internal */
export type ParamNames<Path extends string> = Path extends `${infer Head}/${infer Tail}`
  ? ParamNames<Head> | ParamNames<Tail>
  : Path extends `:${infer Name}*` ? Name
  : Path extends `:${infer Name}` ? Name
  : never;

export type Segment =
  | { readonly kind: "text"; readonly text: string }
  | { readonly kind: "one" | "rest"; readonly name: string };

const PARAMETER = /^:([\p{ID_Start}_$][\p{ID_Continue}$]*)(\*)?$/u;

/** Parses the part of `URLPattern`'s syntax that can be matched without trying every route. */
export function parsePattern(path: string): Segment[] {
  const refuse = (advice: string) => new TypeError(`Cannot use path ${show(path)}: ${advice}`);
  if (typeof path !== "string" || !path.startsWith("/")) throw refuse('it must start with "/"');
  const respelt = path.replace(/\{(\w+):path\}/g, ":$1*").replace(/\{(\w+)(:\w+)?\}/g, ":$1");
  if (respelt !== path) throw refuse(`write it as ${show(respelt)}`);

  const names = new Set<string>();
  return path.slice(1).split("/").map((part, index, parts): Segment => {
    const [, name, rest] = PARAMETER.exec(part) ?? [];
    if (name === undefined) {
      if (/[:*?#(){}\\]/.test(part)) {
        throw refuse('a segment is plain text, ":name", or a final ":name*"');
      }
      const text = decodeSegment(part);
      if (text === undefined) throw refuse("it has a broken percent-escape");
      return { kind: "text", text };
    }
    if (names.has(name) || name === "__proto__") throw refuse(`the name "${name}" is taken`);
    if (rest && index < parts.length - 1) throw refuse(`":${name}*" must come last`);
    names.add(name);
    return { kind: rest ? "rest" : "one", name };
  });
}

/** Undefined for a broken percent-escape. */
export function decodeSegment(part: string): string | undefined {
  try {
    return part.includes("%") ? decodeURIComponent(part) : part;
  } catch {
    return undefined;
  }
}

/** The path that `pattern` matches with these parameters. */
export function fillPattern(pattern: string, params: Record<string, string | number>): string {
  const unused = new Set(Object.keys(params));
  const refuse = (why: string) => new TypeError(`Cannot make a URL for ${show(pattern)}: ${why}`);
  const parts = parsePattern(pattern).flatMap((segment) => {
    if (segment.kind === "text") return [segment.text];
    if (!unused.delete(segment.name)) throw refuse(`"${segment.name}" is missing`);
    const value = String(params[segment.name]);
    const values = segment.kind === "rest" ? value.split("/") : [value];
    // A URL would resolve these, and so lead to another route.
    if (
      values.some((part) => part === "." || part === "..") || (!value && segment.kind === "one")
    ) {
      throw refuse(`"${segment.name}" cannot be ${show(value)}`);
    }
    return values;
  });
  if (unused.size > 0) throw refuse(`it has no parameter "${[...unused][0]}"`);
  return "/" + parts.map(encodeURIComponent).join("/");
}
