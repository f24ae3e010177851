import { HttpException } from "../connection/errors.ts";
import type { HttpConnection } from "../connection/http_connection.ts";
import {
  isSchema,
  type Issue,
  type Schema,
  type SchemaResult,
  toIssues,
} from "../contract/schema.ts";
import { show } from "../util/show.ts";
import { type Dependency, type Place, Provider } from "./dependency.ts";

const LABELS: Record<Place, string> = {
  path: "Path parameter",
  query: "Query parameter",
  header: "Header",
  cookie: "Cookie",
};

/** A 422. The detail is logged, so the schema's words, which may quote the value, stay out of it. */
export class ParameterError extends HttpException {
  readonly errors: readonly (Issue & { in: string; name?: string })[];

  constructor(detail: string, errors: ParameterError["errors"]) {
    super(422, detail);
    this.errors = errors;
  }
}

/** Without `issues`, the parameter is missing. */
function invalid(place: Place, name: string, issues?: readonly Issue[]): ParameterError {
  return new ParameterError(
    `${LABELS[place]} "${name}" is ${issues ? "invalid" : "missing"}`,
    (issues ?? [{ path: "", message: "Required" }]).map((issue) => ({ in: place, name, ...issue })),
  );
}

/** Checks a name at start-up, and returns the function that reads its value from a request. */
export function reader(place: Place, name: string): (conn: HttpConnection) => string | undefined {
  if (typeof name !== "string" || name === "") {
    throw new TypeError(`Cannot read a parameter named ${show(name)}: expected a name`);
  }
  switch (place) {
    case "path":
      return ({ pathParams }) => Object.hasOwn(pathParams, name) ? pathParams[name] : undefined;
    case "query":
      return (conn) => conn.queryParams.get(name) ?? undefined;
    case "header":
      new Headers().has(name); // Throws for a name that no header can have.
      return (conn) => conn.headers.get(name) ?? undefined;
    case "cookie":
      return (conn) => conn.cookies[name];
  }
}

function parameter<T>(place: Place, name: string, schema: Schema<unknown, T> | undefined) {
  const read = reader(place, name);
  if (schema !== undefined && !isSchema(schema)) {
    throw new TypeError(`Cannot check "${name}" with ${show(schema)}: expected a Standard Schema`);
  }
  function provide(conn: HttpConnection): unknown {
    const text = read(conn);
    if (!schema) {
      if (text === undefined) throw invalid(place, name);
      return text;
    }
    const unwrap = (result: SchemaResult<T>) => {
      if (!result.issues) return result.value;
      throw invalid(place, name, text === undefined ? text : toIssues(result.issues));
    };
    const result = schema["~standard"].validate(text);
    return result instanceof Promise ? result.then(unwrap) : unwrap(result);
  }
  return new Provider<T>(provide, {}, { kind: "parameter", in: place, name, schema });
}

/** A `:name` of the path, decoded. If it fails `schema`, the client gets 422. */
export function pathParam<T = string>(
  name: string,
  schema?: Schema<unknown, T>,
): Dependency<NoInfer<T>> {
  return parameter("path", name, schema);
}

/**
 * The first value of a query parameter. If it is missing or fails `schema`, the client gets 422; a
 * schema that takes `undefined` makes it optional.
 *
 * @example
 * ```ts
 * import { App, queryParam } from "@hawser/hawser";
 * import { z } from "npm:zod@4.6.7";
 *
 * const every = queryParam("every", z.coerce.number().min(100).default(1000));
 *
 * new App().websocket("/ticks", { deps: { every } }, async (ws, { every }) => {
 *   await ws.accept();
 *   await ws.sendText(`A tick every ${every.toFixed()} ms`);
 * });
 * ```
 */
export function queryParam<T = string>(
  name: string,
  schema?: Schema<unknown, T>,
): Dependency<NoInfer<T>> {
  return parameter("query", name, schema);
}

/** A request header, under the same rules as {@linkcode queryParam}. */
export function header<T = string>(
  name: string,
  schema?: Schema<unknown, T>,
): Dependency<NoInfer<T>> {
  return parameter("header", name, schema);
}

/** A cookie, under the same rules as {@linkcode queryParam}. */
export function cookie<T = string>(
  name: string,
  schema?: Schema<unknown, T>,
): Dependency<NoInfer<T>> {
  return parameter("cookie", name, schema);
}
