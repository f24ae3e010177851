/** A route's path and parameters, as the fields of an AsyncAPI channel. */

import type { Place } from "../dependencies/dependency.ts";
import type { Parameter, RouteEntry } from "./catalog.ts";
import { Ids } from "./ids.ts";
import type { JsonSchema, Schemas } from "./json_schema.ts";

/** `address`, which starts with `prefix`, and `parameters`. */
export function describePath(route: RouteEntry, schemas: Schemas, prefix: string): object {
  const ids = new Ids();
  const parameters: Record<string, object> = {};
  const parts = route.segments.map((segment) => {
    if (segment.kind === "text") return encodeURIComponent(segment.text);
    const { name, kind } = segment;
    const { schema } = route.parameters.find((each) => each.in === "path" && each.name === name)!;
    const { description, enum: choices, examples } = schemas.resolve(schema);
    const rest = kind === "rest" ? "The rest of the path, which may hold slashes." : undefined;
    const id = ids.take(name);
    parameters[id] = {
      description: description ?? rest,
      enum: choices?.map(String),
      examples: examples?.map(String),
      // A parameter of AsyncAPI 3 is always a string, and has no field for a schema.
      "x-schema": schema,
    };
    return `{${id}}`;
  });
  return {
    address: `${prefix}/${parts.join("/")}`,
    parameters: Object.keys(parameters).length > 0 ? parameters : undefined,
  };
}

/** The WebSocket binding. It has no field for cookies, so they get a header and an extension. */
export function describeRequest(parameters: readonly Parameter[]): object {
  const within = (place: Place) => parameters.filter((each) => each.in === place);
  const headers = within("header");
  const cookies = within("cookie");
  if (cookies.length > 0) {
    const description = `The cookies ${cookies.map(({ name }) => name).join(", ")}.`;
    const required = cookies.some((cookie) => cookie.required);
    const schema = { type: "string", description };
    headers.unshift({ in: "header", name: "cookie", schema, required });
  }
  const ws = { method: "GET", query: toObject(within("query")), headers: toObject(headers) };
  return { bindings: { ws: { ...ws, bindingVersion: "0.1.0" } }, "x-cookies": toObject(cookies) };
}

function toObject(parameters: Parameter[]): JsonSchema | undefined {
  if (parameters.length === 0) return undefined;
  const required = new Set(parameters.filter((each) => each.required).map(({ name }) => name));
  return {
    type: "object",
    properties: Object.fromEntries(parameters.map(({ name, schema }) => [name, schema])),
    required: required.size > 0 ? [...required] : undefined,
  };
}
