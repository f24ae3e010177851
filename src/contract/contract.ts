import type { InputOf, OutputOf, Schema } from "./schema.ts";

/** @internal One call of a contract. */
export interface CallDefinition {
  /** What the caller sends. Without it the call takes nothing. */
  readonly input?: Schema;
  /** What the caller gets back. Without it the call returns nothing. */
  readonly output?: Schema;
}

/** What a server and its clients agree on. Made by {@linkcode contract}. */
export interface Contract<Calls = Record<string, CallDefinition>, Events = Record<string, Schema>> {
  /** What a client may ask of the server, by name. */
  readonly calls: Calls;
  /** What the server may tell a client, by name. */
  readonly events: Events;
}

/** @internal */
export type CallName<C extends Contract> = keyof C["calls"] & string;

/** @internal */
export type EventName<C extends Contract> = keyof C["events"] & string;

/** @internal The type of a call's input or output before its schema has run. */
export type Sent<Call, Part extends string> = Call extends Record<Part, infer S extends Schema>
  ? InputOf<S>
  : void;

/** @internal The type of a call's input or output after its schema has run. */
export type Received<Call, Part extends string> = Call extends Record<Part, infer S extends Schema>
  ? OutputOf<S>
  : void;

/**
 * Declares the calls and events of a channel. The server and the page import the same value. A call
 * is `{ input?, output? }` and an event is a schema.
 *
 * @example
 * ```ts
 * import { contract } from "@hawser/hawser/client";
 * import { z } from "npm:zod@4.6.7";
 *
 * export const chat = contract({
 *   calls: { say: { input: z.object({ text: z.string() }), output: z.object({ id: z.string() }) } },
 *   events: { said: z.object({ name: z.string(), text: z.string() }) },
 * });
 * ```
 */
export function contract<
  Calls extends Record<string, CallDefinition> = Record<never, never>,
  Events extends Record<string, Schema> = Record<never, never>,
>(definition: { calls?: Calls; events?: Events }): Contract<Calls, Events> {
  const { calls = {} as Calls, events = {} as Events } = definition;
  for (const [name, call] of Object.entries(calls)) {
    checkName(name);
    for (const [part, schema] of Object.entries(call)) {
      if (part !== "input" && part !== "output") refuse(name, "a call is { input?, output? }");
      if (schema !== undefined) checkSchema(`${name}.${part}`, schema);
    }
  }
  for (const [name, schema] of Object.entries(events)) {
    checkName(name);
    checkSchema(name, schema);
  }
  return { calls, events };
}

function checkName(name: string): void {
  if (name.startsWith("rpc.")) refuse(name, 'JSON-RPC reserves names that start with "rpc."');
}

function checkSchema(name: string, schema: Schema | undefined): void {
  if (!schema?.["~standard"]) refuse(name, "it is not a Standard Schema");
}

function refuse(name: string, why: string): never {
  throw new TypeError(`Cannot declare "${name}": ${why}`);
}
