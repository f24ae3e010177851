import type { Schema } from "./schema.ts";

/** @internal One call of a contract. */
export interface CallDefinition {
  /** What the caller sends. Without it the call takes nothing. */
  readonly input?: Schema;
  /** What the caller gets back. Without it the call returns nothing. */
  readonly output?: Schema;
}

/** @internal One stream of a contract. */
export interface StreamDefinition {
  /** What the caller sends. Without it the stream takes nothing. */
  readonly input?: Schema;
  /** Each thing that it yields. */
  readonly item: Schema;
  /** After a drop the client opens it again, with the last cursor that arrived. */
  readonly resume?: boolean;
}

/** @internal One map of a contract. */
export interface MapDefinition {
  /** What the watcher sends. Without it the map takes nothing. */
  readonly input?: Schema;
  /** The value of each key. */
  readonly value: Schema;
}

/** What a server and its clients agree on. Made by {@linkcode contract}. */
export interface Contract<
  Calls = Record<string, CallDefinition>,
  Events = Record<string, Schema>,
  Streams = Record<string, StreamDefinition>,
  Maps = Record<string, MapDefinition>,
> {
  /** What a client may ask of the server, by name. */
  readonly calls: Calls;
  /** What the server may tell a client, by name. */
  readonly events: Events;
  /** The answers that come item by item, by name. */
  readonly streams?: Streams;
  /** The live values that a client may watch, by name. */
  readonly maps?: Maps;
}

/**
 * Declares a channel. The server and the page import the same value. A call is `{ input?, output? }`,
 * an event is a schema, a stream is `{ input?, item, resume? }` and a map is `{ input?, value }`.
 *
 * @example
 * ```ts
 * import { contract } from "@hawser/hawser/client";
 * import { z } from "npm:zod@4.6.7";
 *
 * export const chat = contract({
 *   calls: { say: { input: z.object({ text: z.string() }), output: z.object({ id: z.string() }) } },
 *   events: { said: z.object({ name: z.string(), text: z.string() }) },
 *   streams: { search: { input: z.string(), item: z.string() } },
 *   maps: { people: { value: z.object({ name: z.string() }) } },
 * });
 * ```
 */
export function contract<
  Calls extends Record<string, CallDefinition> = Record<never, never>,
  Events extends Record<string, Schema> = Record<never, never>,
  Streams extends Record<string, StreamDefinition> = Record<never, never>,
  Maps extends Record<string, MapDefinition> = Record<never, never>,
>(
  definition: { calls?: Calls; events?: Events; streams?: Streams; maps?: Maps },
): Contract<Calls, Events, Streams, Maps> {
  const { calls = {} as Calls, events = {} as Events, streams, maps } = definition;
  checkMethods(calls, "input?, output?");
  checkMethods(streams, "input?, item, resume?");
  checkMethods(maps, "input?, value");
  for (const [name, schema] of Object.entries(events)) {
    checkName(name);
    checkSchema(name, schema);
  }
  return { calls, events, ...streams && { streams }, ...maps && { maps } };
}

function checkMethods(group: object = {}, shape: string): void {
  for (const [name, method] of Object.entries(group)) {
    checkName(name);
    for (const [part, value] of Object.entries(method)) {
      if (!shape.split(/\W+/).includes(part)) refuse(name, `expected { ${shape} }`);
      if (value !== undefined && part !== "resume") checkSchema(`${name}.${part}`, value);
    }
  }
}

function checkName(name: string): void {
  if (name.startsWith("rpc.")) refuse(name, 'JSON-RPC reserves names that start with "rpc."');
}

function checkSchema(name: string, schema: unknown): void {
  if (!(schema as Schema)?.["~standard"]) refuse(name, "it is not a Standard Schema");
}

function refuse(name: string, why: string): never {
  throw new TypeError(`Cannot declare "${name}": ${why}`);
}
