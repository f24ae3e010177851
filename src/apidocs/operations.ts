/** What goes over a route's socket, as AsyncAPI messages and operations. */

import { CANCEL, ENTRIES, ITEM, STREAM } from "../contract/wire.ts";
import type { ChannelEntry, Value } from "./catalog.ts";
import { Ids } from "./ids.ts";
import type { JsonSchema, Schemas } from "./json_schema.ts";

/** An operation, with the keys of its messages. `action` is what the server does. */
export interface Exchange {
  readonly action: "send" | "receive";
  readonly name: string;
  readonly message: string;
  readonly replies?: readonly string[];
}

export interface Traffic {
  readonly description?: string;
  readonly messages: Record<string, object>;
  readonly exchanges: readonly Exchange[];
}

/** A handler that is a plain function declares nothing about its messages. */
export const UNDECLARED: Traffic = {
  messages: { message: { summary: "Any text or binary message." } },
  exchanges: [
    { action: "receive", name: "receive", message: "message" },
    { action: "send", name: "send", message: "message" },
  ],
};

const ID = { type: ["string", "number", "null"] };
const CORRELATED = { correlationId: { location: "$message.payload#/id" } };
const CORRELATED_BY_PARAMS = { correlationId: { location: "$message.payload#/params/id" } };
const TEXT = { type: "string" };
const ERROR = object({ code: { type: "integer" }, message: TEXT, data: {} }, ["code", "message"]);

const SUMMARIES = {
  event: "An event. If it has an id, answer with a null result to acknowledge it.",
  stream: "Opens a stream. Its items follow, and then a result or an error.",
  resume: "Opens the stream again, after the item that had this cursor.",
  map: "Watches a map. A snapshot follows, and then each change, until an error or a cancel.",
  entries: "A snapshot replaces all entries, and goes on in the next message while `more` is set.",
  cancel: "Ends the call, stream or watch that has this id. That is then answered with an error.",
};

/** All that a plain JSON-RPC caller sends to a channel and gets from it, each in its envelope. */
export function trafficOf(channel: ChannelEntry, schemas: Schemas): Traffic {
  const ids = new Ids();
  const messages: Record<string, object> = {};
  const exchanges: Exchange[] = [];

  function add(name: string, members: object, required: string[], more?: object): string {
    const id = ids.take(name);
    const payload = object({ jsonrpc: constant("2.0"), ...members, id: ID }, [
      "jsonrpc",
      ...required,
    ]);
    messages[id] = { name, contentType: "application/json", ...more, payload };
    return id;
  }
  function addRequest(
    name: string,
    value: Value | undefined,
    more: object,
    needs: string[] = [],
  ): string {
    const params = value && toParams(value.schema, schemas);
    const required = value?.required ? ["method", "params"] : ["method"];
    return add(name, { method: constant(name), params }, [...required, ...needs], more);
  }
  /** A message of one of the `rpc.` methods. */
  function addBuiltIn(
    name: string,
    method: string,
    params: object,
    more: object,
    needs: string[] = [],
  ): string {
    return add(name, { method: constant(method), params }, ["method", "params", ...needs], more);
  }
  function addResult(name: string, output?: Value): string {
    return add(`${name} result`, { result: toResult(output) }, ["result", "id"], CORRELATED);
  }
  let error: string | undefined;
  function receive(name: string, message: string, replies: string[]): void {
    error ??= add("rpc.error", { error: ERROR }, ["error", "id"], CORRELATED);
    exchanges.push({ action: "receive", name, message, replies: [...replies, error] });
  }

  for (const { name, input, output } of channel.calls) {
    receive(name, addRequest(name, input, CORRELATED), [addResult(name, output)]);
  }
  for (const { name, data } of channel.events) {
    const message = addRequest(name, data, { summary: SUMMARIES.event });
    exchanges.push({ action: "send", name, message });
  }
  for (const { name, input, item, resume } of channel.streams) {
    const message = addRequest(name, input, { summary: SUMMARIES.stream, ...CORRELATED }, ["id"]);
    const params = object({ id: ID, item: item.schema, cursor: resume ? TEXT : undefined }, [
      "id",
      "item",
    ]);
    const replies = [
      addBuiltIn(`${name} item`, ITEM, params, CORRELATED_BY_PARAMS),
      addResult(name),
    ];
    receive(name, message, replies);
    if (!resume) continue;
    const again = object(
      { name: constant(name), input: input?.schema, cursor: TEXT },
      input?.required ? ["name", "input"] : ["name"],
    );
    const more = { summary: SUMMARIES.resume, ...CORRELATED };
    receive(`${name} resume`, addBuiltIn(`${name} resume`, STREAM, again, more, ["id"]), replies);
  }
  for (const { name, input, value } of channel.maps) {
    const message = addRequest(name, input, { summary: SUMMARIES.map, ...CORRELATED }, ["id"]);
    const more = { summary: SUMMARIES.entries, ...CORRELATED_BY_PARAMS };
    receive(name, message, [addBuiltIn(`${name} entries`, ENTRIES, toEntries(value.schema), more)]);
  }
  if (channel.streams.length + channel.maps.length > 0) {
    const message = addBuiltIn(CANCEL, CANCEL, object({ id: ID }, ["id"]), {
      summary: SUMMARIES.cancel,
    });
    exchanges.push({ action: "receive", name: CANCEL, message });
  }
  const description = "JSON-RPC 2.0. A frame holds one of these messages, or an array of them.";
  return { description, messages, exchanges };
}

function object(properties: object, required: string[]): object {
  return { type: "object", properties, required };
}

function tuple(...items: JsonSchema[]): JsonSchema {
  return { type: "array", items, minItems: items.length, maxItems: items.length };
}

function constant(text: string): object {
  return { type: "string", const: text };
}

function toEntries(value: JsonSchema): object {
  const anyOf = [
    { description: "A key and its value.", ...tuple(TEXT, value) },
    { description: "The key was deleted.", ...tuple(TEXT) },
    {
      description: "The key's value breaks the contract, and is left out.",
      ...tuple(TEXT, { type: "null" }, { const: true }),
    },
  ];
  const flag = { type: "boolean" };
  return object({
    id: ID,
    entries: { type: "array", items: { anyOf } },
    snapshot: flag,
    more: flag,
  }, ["id", "entries"]);
}

/** An object travels as `params` itself, and any other value as the only item of an array. */
function toParams(schema: JsonSchema, schemas: Schemas): JsonSchema {
  const wrapped = tuple(schema);
  const { type } = schemas.resolve(schema);
  if (type === "object") return schema;
  if (type !== undefined && !type.includes("object")) return wrapped;
  return { anyOf: [{ type: "object", allOf: [schema] }, wrapped] };
}

/** JSON-RPC has no reply without a result, so nothing travels as null. */
function toResult(output: Value | undefined): JsonSchema {
  if (!output) return { type: "null" };
  return output.required ? output.schema : { anyOf: [output.schema, { type: "null" }] };
}
