import assert from "node:assert/strict";
import * as v from "npm:valibot@1.6.0";
import { toStandardJsonSchema } from "npm:@valibot/to-json-schema@1.8.1";
import { z } from "npm:zod@4.6.7";
import {
  apiKey,
  App,
  bearerToken,
  channel,
  contract,
  cookie,
  type Dependency,
  dependency,
  header,
  Hub,
  pathParam,
  queryParam,
  Router,
  RpcError,
  type Schema,
  withCursor,
} from "../../mod.ts";
import { asyncApi, type AsyncApiDocument } from "../../src/apidocs/mod.ts";
import { connect } from "../../src/testing/mod.ts";
import { recorder } from "../channels/support.ts";
import { needs } from "../support/needs.ts";
import { at, parse } from "./parse.ts";

const idle = () => {};

function guardedBy(...guards: Dependency[]): AsyncApiDocument {
  return asyncApi(new App().websocket("/a", { guards }, idle));
}

/** The document of a channel whose one call, `f`, takes `input`. */
function taking(input: Schema): AsyncApiDocument {
  const handler = channel(contract({ calls: { f: { input } } }), { calls: { f: idle } });
  return asyncApi(new App().websocket("/a", handler));
}

const PARAMS = "channels/a/messages/f/payload/properties/params";

/** A Standard Schema that converts to `json`. */
function converting(json: object): Schema {
  const standard = { validate: (value: unknown) => ({ value }), jsonSchema: { input: () => json } };
  return { "~standard": standard };
}

const tree = z.object({
  name: z.string(),
  get children() {
    return z.array(tree);
  },
});

Deno.test("lists socket routes with their summaries, but no hidden or HTTP route", () => {
  const teams = new Router({ prefix: "/teams/:team" })
    .websocket("/feed", { summary: "News", name: "feed" }, idle);
  const app = new App().include(teams, { prefix: "/v1" })
    .websocket("/secret", { hidden: true, guards: [apiKey("k")] }, idle)
    .websocket("/", idle)
    .get("/page", () => new Response());
  const document = asyncApi(app, { title: "Teams", version: "2.0.0" });

  assert.deepEqual(document.info, { title: "Teams", version: "2.0.0" });
  assert.deepEqual(Object.keys(document.channels), ["feed", "root"]);
  assert.equal(document.channels.feed.address, "/v1/teams/{team}/feed");
  assert.equal(document.channels.feed.summary, "News");
  assert.equal(document.operations.feed_receive.action, "receive");
  assert.equal(document.operations.feed_send.action, "send");
  assert.deepEqual(document.components.securitySchemes, {});
});

Deno.test("finds parameters through guards and nested dependencies", () => {
  const limit = queryParam("limit", z.coerce.number().default(10));
  const inner = dependency({ deps: { id: cookie("session"), limit } }, idle);
  const outer = dependency({ deps: { inner, kind: pathParam("kind", z.enum(["a", "b"])) } }, idle);
  const app = new App({ guards: [header("X-Tenant")] })
    .websocket("/:kind/:file*", { name: "a", deps: { outer, q: queryParam("q") } }, idle);
  const { a } = asyncApi(app).channels;

  assert.equal(a.address, "/{kind}/{file}");
  assert.deepEqual(at(a, "parameters/kind/enum"), ["a", "b"]);
  assert.match(String(at(a, "parameters/file/description")), /slashes/);
  assert.deepEqual(at(a, "bindings/ws/query"), {
    type: "object",
    properties: { limit: { type: "number", default: 10 }, q: { type: "string" } },
    required: ["q"],
  });
  assert.deepEqual(at(a, "bindings/ws/headers/required"), ["cookie", "x-tenant"]);
  assert.deepEqual(at(a, "x-cookies/properties"), { session: { type: "string" } });
});

Deno.test("a parameter that is read twice must satisfy both readers", () => {
  const short = header("X-A", z.string().max(3).optional());
  const document = guardedBy(short, header("x-a", z.string().min(1)));
  assert.deepEqual(at(document, "channels/a/bindings/ws/headers"), {
    type: "object",
    properties: {
      "x-a": { allOf: [{ type: "string", maxLength: 3 }, { type: "string", minLength: 1 }] },
    },
    required: ["x-a"],
  });
});

Deno.test("a parameter is required unless its schema is known to do without it", () => {
  const schema = (validate: () => Promise<never>): Schema => ({ "~standard": { validate } });
  const document = guardedBy(
    queryParam("optional", v.optional(v.string())),
    queryParam("async", z.string().default("a").refine(() => Promise.resolve(true))),
    queryParam("rejects", schema(() => Promise.reject(new Error()))),
    queryParam("throws", schema(() => assert.fail())),
  );
  assert.deepEqual(at(document, "channels/a/bindings/ws/query/required"), ["rejects", "throws"]);
});

Deno.test("a bearer token lists each way to send it", () => {
  const all = guardedBy(bearerToken());
  assert.deepEqual(
    all.operations.a_send.security,
    ["bearer", "bearer_subprotocol", "bearer_query"]
      .map((id) => ({ $ref: `#/components/securitySchemes/${id}` })),
  );
  assert.equal(at(all, "components/securitySchemes/bearer_query/name"), "access_token");
  const strict = guardedBy(bearerToken({ query: false, subprotocol: false }));
  assert.deepEqual(strict.components.securitySchemes, {
    bearer: { type: "http", scheme: "bearer" },
  });
});

Deno.test("several credentials are all required, never offered as alternatives", () => {
  const document = guardedBy(
    apiKey("a"),
    apiKey("b", { in: "query" }),
    bearerToken({ query: false, subprotocol: false }),
    apiKey("c", { name: "X-API-Key" }),
  );
  const scheme = (id: string) => [{ $ref: `#/components/securitySchemes/${id}` }];
  assert.deepEqual(document.operations.a_receive.security, scheme("bearer"));
  assert.deepEqual(at(document, "channels/a/bindings/ws/headers/required"), ["x-api-key"]);
  assert.deepEqual(at(document, "channels/a/bindings/ws/query/required"), ["api_key"]);
  assert.deepEqual(
    document.channels.a["x-security"],
    ["bearer", "header_x_api_key", "query_api_key"].map(scheme),
  );
});

Deno.test("a schema with no JSON Schema form is unconstrained, not dropped", () => {
  for (const schema of [v.string(), converting({ default: 1n })]) {
    const shown = at(
      guardedBy(queryParam("q", schema)),
      "channels/a/bindings/ws/query/properties/q",
    );
    assert.deepEqual(Object.keys(shown!), ["description"]);
  }
});

Deno.test("one field with no JSON form leaves the others described", () => {
  const valibot = toStandardJsonSchema(v.object({ a: v.string(), at: v.date() }));
  for (const schema of [z.object({ a: z.string(), at: z.date() }), valibot]) {
    assert.deepEqual(at(taking(schema), `${PARAMS}/properties`), { a: { type: "string" }, at: {} });
  }
});

Deno.test("a default that differs each time is left out", () => {
  const fresh = z.string().default(() => crypto.randomUUID());
  const document = taking(z.object({ default: fresh, fixed: z.string().default("a") }));
  assert.deepEqual(at(document, `${PARAMS}/properties`), {
    default: { type: "string" },
    fixed: { type: "string", default: "a" },
  });
});

Deno.test("a recursive schema refers to a component, not to the document's root", () => {
  const document = taking(tree);
  const reference = { $ref: "#/components/schemas/a_f" };
  assert.deepEqual(at(document, PARAMS), reference);
  assert.deepEqual(at(document, "components/schemas/a_f/properties/children/items"), reference);
});

Deno.test("references are followed through escapes, and data is left alone", () => {
  const document = taking(converting({
    $id: "https://example.com/a",
    type: "object",
    properties: {
      slash: { $ref: "#/$defs/a~1b~0" },
      space: { $ref: "#/definitions/c%20d", description: "Beside" },
      percent: { $ref: "#/$defs/100%" },
      outside: { $ref: "https://example.com/other" },
      missing: { $ref: "#/$defs/constructor" },
      definitions: { const: { $ref: "#" } },
    },
    $defs: { "a/b~": { type: "string" }, "100%": { type: "null" } },
    definitions: { "c d": { type: "number" } },
  }));
  const component = (id: string) => ({ $ref: `#/components/schemas/${id}` });
  assert.deepEqual(at(document, PARAMS), {
    type: "object",
    properties: {
      slash: component("a_f_a_b"),
      space: { description: "Beside", allOf: [component("a_f_c_d")] },
      percent: component("a_f_100"),
      outside: {},
      missing: {},
      definitions: { const: { $ref: "#" } },
    },
  });
  assert.deepEqual(document.components.schemas, {
    a_f_a_b: { type: "string" },
    a_f_c_d: { type: "number" },
    a_f_100: { type: "null" },
  });
});

Deno.test("names the server, and refuses a wrong option by name", () => {
  const app = new App();
  assert.deepEqual(asyncApi(app, { server: "https://example.com:8443/api/" }).servers, {
    app: { host: "example.com:8443", protocol: "wss", pathname: "/api" },
  });
  assert.equal(at(asyncApi(app, { server: "ws://a" }), "servers/app/protocol"), "ws");
  assert.throws(() => asyncApi(app, { server: "example.com" }), /"server"/);
  assert.throws(() => asyncApi(app, { version: 1 as never }), /"version"/);
  assert.throws(() => asyncApi(app, { titel: "a" } as never), /"titel"/);
  assert.throws(() => asyncApi(new Router() as never), /expected an App/);
});

needs()("the parser accepts awkward names, and none displaces another", async () => {
  const names = ["a/b", "a~b", "a b", "a_b", "a b result", "日本", "%", "constructor", "#"];
  const each = <T>(value: T) => Object.fromEntries(names.map((name) => [name, value]));
  const named = z.object({ tree }).meta({ id: "x/y z" });
  const odd = contract({ calls: each({ input: named, output: z.json() }), events: each(tree) });
  const guards = [bearerToken(), apiKey("k", { in: "cookie" }), queryParam("a/b", named)];
  const app = new App()
    .websocket("/a-b", { guards }, channel(odd, { calls: each(() => null) }))
    .websocket("/a/b", channel(contract({}), {}))
    .websocket("/é%7Bx%7D/:größe/:$/:rest*", idle);

  const document = await parse(asyncApi(app, { server: "wss://example.com" }));
  assert.equal(document.channels().length, 3);
  const operations = document.channels().get("a_b")!.operations().all();
  const nameOf = (operation: typeof operations[0]) => operation.messages().all()[0].name();
  assert.deepEqual(operations.filter((each) => each.isReceive()).map(nameOf), names);
  assert.deepEqual(operations.filter((each) => each.isSend()).map(nameOf), names);
  await parse(asyncApi(new App()));
});

needs()("real frames fit the messages that the document gives for them", async () => {
  const { Ajv } = await import("npm:ajv@8.17.1");
  const api = contract({
    calls: {
      plant: { input: tree, output: z.object({ size: z.number().default(1) }) },
      square: { input: z.number(), output: z.number() },
      either: { input: z.union([z.string(), z.object({ a: z.string() })]).optional() },
      maybe: { output: z.string().optional() },
      refuse: {},
    },
    events: { squared: z.array(z.number()) },
  });
  const app = new App().websocket(
    "/a",
    channel(api, {
      calls: {
        plant: () => ({}),
        square: async (n, peer) => (await peer.emit("squared", [n]), n * n),
        either: idle,
        maybe: () => undefined,
        refuse: () => Promise.reject(new RpcError(1, "No")),
      },
    }),
  );
  const ajv = new Ajv({ strict: false }).addSchema(asyncApi(app), "api");
  const fits = (id: string, frame: unknown) =>
    ajv.validate(`api#/channels/a/messages/${id}/payload`, frame);

  await using ws = await connect(app, "/a");
  const leaf = { name: "b", children: [] };
  const cases: [method: string, params: unknown, replies: string[], valid?: false][] = [
    ["plant", { name: "a", children: [leaf] }, ["plant_result"]],
    ["plant", { name: "a", children: [{ name: 1 }] }, ["rpc_error"], false],
    ["square", [3], ["squared", "square_result"]],
    ["square", undefined, ["rpc_error"], false],
    ["either", ["a"], ["either_result"]],
    ["either", { a: "a" }, ["either_result"]],
    ["either", undefined, ["either_result"]],
    ["either", [1], ["rpc_error"], false],
    ["maybe", undefined, ["maybe_result"]],
    ["refuse", undefined, ["rpc_error"]],
  ];
  for (const [method, params, replies, valid = true] of cases) {
    const frame = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
    assert.equal(fits(method, JSON.parse(frame)), valid, frame);
    await ws.sendText(frame);
    for (const id of replies) assert.ok(fits(id, await ws.receiveJson()), `${id} of ${frame}`);
  }
});

needs()("the frames of streams and watches fit the replies of their operations", async () => {
  const { Ajv } = await import("npm:ajv@8.17.1");
  const api = contract({
    streams: { count: { input: z.int(), item: z.int(), resume: true }, trees: { item: tree } },
    maps: { prices: { input: z.object({ market: z.string() }), value: z.number() } },
  });
  await using hub = new Hub();
  const prices = hub.map("metals");
  const app = new App({ logger: recorder() }).websocket(
    "/a",
    channel(api, {
      streams: {
        async *count(last, _peer, _deps, { cursor = "0" }) {
          for (let n = Number(cursor) + 1; n <= last; n++) yield withCursor(String(n), n);
        },
        trees: () => ReadableStream.from([{ name: "a", children: [] }]),
      },
      maps: { prices: ({ market }) => hub.map(market) },
    }),
  );
  const document = asyncApi(app);
  const operations = (await parse(document)).operations();
  assert.deepEqual(
    operations.all().map((each) => each.id()),
    ["a_count", "a_count_resume", "a_trees", "a_prices", "a_rpc_cancel"],
  );
  const ajv = new Ajv({ strict: false }).addSchema(document, "api");
  /** The key of the first of these messages that the frame fits. */
  const fitting = (messages: unknown, frame: unknown) =>
    (messages as { $ref: string }[]).find(({ $ref }) => ajv.validate(`api${$ref}/payload`, frame))
      ?.$ref.split("/").at(-1);
  const replyTo = (name: string, frame: unknown) =>
    fitting(at(document.operations, `a_${name}/reply/messages`), frame);

  await using ws = await connect(app, "/a");
  async function send(name: string, members: object): Promise<void> {
    const frame = { jsonrpc: "2.0", ...members };
    assert.equal(fitting(document.operations[`a_${name}`].messages, frame), name);
    await ws.sendJson(frame);
  }
  async function expect(name: string, ...replies: string[]): Promise<void> {
    for (const reply of replies) assert.equal(replyTo(name, await ws.receiveJson()), reply);
  }

  await send("count", { id: 1, method: "count", params: [2] });
  await expect("count", "count_item", "count_item", "count_result");
  const params = { name: "count", input: 2, cursor: "1" };
  await send("count_resume", { id: 2, method: "rpc.stream", params });
  await expect("count_resume", "count_item", "count_result");
  await send("trees", { id: 3, method: "trees" });
  await expect("trees", "trees_item", "trees_result");

  await send("prices", { id: 4, method: "prices", params: { market: "metals" } });
  await expect("prices", "prices_entries");
  for (const value of [1, "breaks the contract", undefined]) {
    await (value ? prices.set("gold", value) : prices.delete("gold"));
    await expect("prices", "prices_entries");
  }
  await send("rpc_cancel", { method: "rpc.cancel", params: { id: 4 } });
  await expect("prices", "rpc_error");

  const wrong = (method: string, params: object) => ({ jsonrpc: "2.0", method, params });
  assert.equal(replyTo("count", wrong("rpc.item", { id: 1, item: "1" })), undefined);
  assert.equal(
    replyTo("prices", wrong("rpc.entries", { id: 1, entries: [["a", "1"]] })),
    undefined,
  );
  assert.equal(fitting(document.operations.a_count.messages, wrong("count", [1])), undefined);
});
