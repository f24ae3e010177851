import assert from "node:assert/strict";
import { App, channel, contract } from "@hawser/hawser";
import { connect } from "@hawser/hawser/testing";
import { z } from "npm:zod@4.6.7";
import { parseMessage } from "../../src/channels/parser.ts";
import { decodeParams, encodeRequest } from "../../src/contract/wire.ts";
import { Random } from "../support/random.ts";
import { recorder, request } from "./support.ts";

const STRINGS = ["", "2.0", "echo", "__proto__", "constructor", '"', "\\n", "{", "\ud800", "é😀"];

function anyJson(random: Random, depth = 2): unknown {
  const some = () => Array.from({ length: random.int(3) }, () => anyJson(random, depth - 1));
  const kind = random.int(depth ? 5 : 3);
  if (kind === 0) return random.pick([null, true, false]);
  if (kind === 1) return random.pick([0, 1, -7, 1.5, 1e300]);
  if (kind === 2) return random.pick(STRINGS);
  return kind === 3 ? some() : Object.fromEntries(some().map((v) => [random.pick(STRINGS), v]));
}

/** A request, with each member now and then missing or replaced by anything. */
function anyMessage(random: Random): unknown {
  if (random.int(12) === 0) return anyJson(random, 0);
  const often = (value: unknown) => [anyJson(random), undefined][random.int(10)] ?? value;
  const rarely = () => random.int(10) ? undefined : anyJson(random);
  return JSON.parse(JSON.stringify({
    jsonrpc: often("2.0"),
    method: random.int(6) ? often("echo") : undefined,
    params: often({ n: random.int(9) }),
    id: random.int(4) ? often(random.int(100)) : undefined,
    result: rarely(),
    error: rarely(),
  }));
}

// The specification, said a second way.
const id = z.union([z.string(), z.number(), z.null()]);
const structured = z.custom((value) => typeof value === "object" && value !== null);
const jsonrpc = z.literal("2.0");
const REQUEST = z.object({
  jsonrpc,
  method: z.string(),
  params: structured.optional(),
  id: id.optional(),
});
const RESPONSE = z.looseObject({ jsonrpc, id })
  .refine((m) => !("method" in m) && ("result" in m || "error" in m));
const ERROR = z.object({ code: z.int(), message: z.string() });
const REPLY = z.union([
  z.strictObject({ jsonrpc, id, result: z.json() }),
  z.strictObject({ jsonrpc, id, error: ERROR }),
]);

function kindOf(message: unknown): string {
  if (REQUEST.safeParse(message).success) return "request";
  return RESPONSE.safeParse(message).success ? "response" : "invalid";
}

function isAnswered(message: unknown): boolean {
  const kind = kindOf(message);
  return kind === "invalid" || (kind === "request" && "id" in (message as object));
}

Deno.test("the parser sorts any value as the specification does", () => {
  const random = new Random(1);
  const seen = new Set<string>();
  for (let i = 0; i < 5000; i++) {
    const message = anyMessage(random);
    assert.equal(parseMessage(message).kind, kindOf(message), JSON.stringify(message));
    seen.add(kindOf(message));
  }
  assert.equal(seen.size, 3);
});

Deno.test("any value survives being sent as parameters", () => {
  const random = new Random(2);
  for (let i = 0; i < 2000; i++) {
    const [method, value] = [random.pick(STRINGS), i ? anyJson(random) : undefined];
    const parsed = parseMessage(JSON.parse(encodeRequest(method, value, i + 1)));
    assert(parsed.kind === "request");
    assert.deepEqual([parsed.method, decodeParams(parsed.params), parsed.id], [
      method,
      value,
      i + 1,
    ]);
  }
});

Deno.test("any frame, whole or damaged, gets exactly the replies that it is owed", async () => {
  const shape = z.object({ n: z.number() });
  const api = contract({ calls: { echo: { input: shape, output: shape } } });
  const logger = recorder();
  const app = new App({ logger }).websocket("/", channel(api, { calls: { echo: (n) => n } }));
  await using ws = await connect(app, "/");
  const random = new Random(3);
  for (let i = 0; i < 1500; i++) {
    const batch = () => Array.from({ length: random.int(5) }, () => anyMessage(random));
    let text = JSON.stringify(random.int(2) ? anyMessage(random) : batch());
    if (random.int(4) === 0) {
      const at = random.int(text.length);
      text = (text.slice(0, at) + random.pick(STRINGS) + text.slice(at + 1)).toWellFormed();
    }
    const value = await Promise.try(JSON.parse, text).catch(() => undefined);
    const isBatch = Array.isArray(value) && value.length > 0;
    const owed = (isBatch ? value : [value]).filter(isAnswered).length;
    await ws.sendText(text);
    await ws.sendJson(request("end", "rpc.ping"));
    if (owed) {
      const reply = await ws.receiveJson();
      assert((isBatch ? z.array(REPLY).length(owed) : REPLY).safeParse(reply).success, text);
    }
    assert.deepEqual(await ws.receiveJson(), { jsonrpc: "2.0", result: null, id: "end" }, text);
  }
  assert.deepEqual(logger.lines, []);
});
