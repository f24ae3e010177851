/** What an app offers, as plain data. The document and the console are both made from it. */

import { type App, dispatcherOf } from "../app/app.ts";
import { parsePattern, type Segment } from "../app/path_pattern.ts";
import type { SocketRoute } from "../app/routes.ts";
import { contractOf } from "../channels/hooks.ts";
import type { Contract } from "../contract/contract.ts";
import type { Schema } from "../contract/schema.ts";
import type { Description, Place } from "../dependencies/dependency.ts";
import { plan } from "../dependencies/resolver.ts";
import { Ids } from "./ids.ts";
import { isOptional, type JsonSchema, Schemas, type Side } from "./json_schema.ts";

export interface Catalog {
  /** What a proxy strips, and so a client puts before each path. */
  readonly rootPath: string;
  readonly routes: readonly RouteEntry[];
  readonly schemas: Schemas;
}

export interface RouteEntry {
  readonly id: string;
  readonly path: string;
  readonly segments: readonly Segment[];
  readonly summary: string | undefined;
  readonly parameters: readonly Parameter[];
  /** A client needs every one of these. */
  readonly credentials: readonly Credential[];
  /** Absent unless the route is a channel. */
  readonly channel: ChannelEntry | undefined;
}

export interface ChannelEntry {
  readonly calls: readonly CallEntry[];
  readonly events: readonly { readonly name: string; readonly data: Value }[];
  readonly streams: readonly StreamEntry[];
  readonly maps: readonly MapEntry[];
}

export interface CallEntry {
  readonly name: string;
  readonly input: Value | undefined;
  readonly output: Value | undefined;
}

export interface StreamEntry {
  readonly name: string;
  readonly input: Value | undefined;
  readonly item: Value;
  readonly resume: boolean;
}

export interface MapEntry {
  readonly name: string;
  readonly input: Value | undefined;
  readonly value: Value;
}

export interface Value {
  readonly schema: JsonSchema;
  readonly required: boolean;
}

export interface Parameter extends Value {
  readonly in: Place;
  readonly name: string;
}

export type Credential = Exclude<Description, { kind: "parameter" }>;

/** The socket routes of `app` that are not hidden, in the order in which they were added. */
export function catalogOf(app: App): Catalog {
  const schemas = new Schemas();
  const ids = new Ids();
  const dispatcher = dispatcherOf(app);
  const routes = dispatcher.routes
    .filter((route): route is SocketRoute => route.kind === "websocket" && !route.hidden)
    .map((route): RouteEntry => {
      const id = ids.take(route.name ?? (route.path === "/" ? "root" : route.path));
      const describe: Describe = (schema, side, name) => ({
        schema: schemas.convert(schema, side, `${id} ${name}`),
        required: !isOptional(schema),
      });
      const segments = parsePattern(route.path);
      const read = plan(route).flatMap((provider) => provider.description ?? []);
      const contract = contractOf(route.handler);
      return {
        id,
        path: route.path,
        segments,
        summary: route.summary,
        parameters: parametersOf(segments, read, describe),
        credentials: credentialsOf(read),
        channel: contract && channelOf(contract, describe),
      };
    });
  return { rootPath: dispatcher.rootPath, routes, schemas };
}

type Describe = (schema: Schema, side: Side, name: string) => Value;

function parametersOf(segments: Segment[], read: Description[], describe: Describe): Parameter[] {
  const declared = read.filter((description) => description.kind === "parameter")
    .map((each) => ({ ...each, name: canonical(each.in, each.name) }));
  /** Several dependencies may read one parameter, and then it must satisfy them all. */
  function merge(place: Place, name: string): Parameter {
    const readers = declared.filter((each) => each.in === place && each.name === name);
    const values = [...new Set(readers.map((each) => each.schema))]
      .flatMap((schema) => schema ? describe(schema, "input", name) : []);
    const [first = { type: "string" }, ...more] = values.map((value) => value.schema);
    return {
      in: place,
      name,
      schema: more.length > 0 ? { allOf: [first, ...more] } : first,
      required: readers.some((each) => !each.schema) || values.some((value) => value.required),
    };
  }
  const inPath = segments.flatMap((segment) =>
    segment.kind === "text"
      ? []
      : { ...merge("path", segment.name), required: segment.kind === "one" }
  );
  const others = unique(
    declared.filter((each) => each.in !== "path").map((each) => [each.in, each.name] as const),
  );
  return [...inPath, ...others.map(([place, name]) => merge(place, name))];
}

function credentialsOf(read: Description[]): Credential[] {
  const credentials = read.filter((description) => description.kind !== "parameter");
  return unique(
    credentials.map((each) =>
      each.kind === "apiKey" ? { ...each, name: canonical(each.in, each.name) } : each
    ),
  );
}

function channelOf(
  { calls, events, streams = {}, maps = {} }: Contract,
  describe: Describe,
): ChannelEntry {
  return {
    calls: Object.entries(calls).map(([name, { input, output }]) => ({
      name,
      input: input && describe(input, "input", name),
      output: output && describe(output, "output", `${name} result`),
    })),
    events: Object.entries(events).map(([name, schema]) => ({
      name,
      data: describe(schema, "output", name),
    })),
    // Unlike a result, an item or a value is never left out, whatever its schema allows.
    streams: Object.entries(streams).map(([name, { input, item, resume = false }]) => ({
      name,
      input: input && describe(input, "input", name),
      item: { ...describe(item, "output", `${name} item`), required: true },
      resume,
    })),
    maps: Object.entries(maps).map(([name, { input, value }]) => ({
      name,
      input: input && describe(input, "input", name),
      value: { ...describe(value, "output", `${name} value`), required: true },
    })),
  };
}

function canonical(place: Place, name: string): string {
  return place === "header" ? name.toLowerCase() : name;
}

function unique<T>(items: T[]): T[] {
  return [...new Map(items.map((item) => [JSON.stringify(item), item])).values()];
}
