import assert from "node:assert/strict";
import { z } from "npm:zod@4.6.7";
import { App, dependency, HttpException, jsonBody, type JsonBodyOptions } from "../../mod.ts";
import { recorder } from "../gateway/rig.ts";
import { problemOf } from "../support/behaviour.ts";
import { engines } from "../support/engines.ts";
import { needs } from "../support/needs.ts";

const Note = z.object({ text: z.string(), tags: z.array(z.string()).default([]) });
const JSON_TYPE = { "content-type": "application/json" };
const encode = (text: string) => new TextEncoder().encode(text);

function notes(options?: JsonBodyOptions): App {
  const body = jsonBody(Note, options);
  return new App().post("/", { deps: { body } }, (_conn, { body }) => {
    return Response.json([body.text.length, ...body.tags]);
  });
}

function post(app: App, body: BodyInit | null, headers: HeadersInit = JSON_TYPE) {
  return app.fetch(new Request("http://localhost/", { method: "POST", body, headers }));
}

Deno.test("jsonBody gives the schema's output, for any JSON media type", async () => {
  for (const type of ["Application/JSON; charset=utf-8", "application/merge-patch+json"]) {
    const response = await post(notes(), '\ufeff{"text":"é"}', { "content-type": type });
    assert.deepEqual(await response.json(), [1]);
  }
});

Deno.test("jsonBody: 400 for what is not JSON, without quoting it", async () => {
  for (const body of ['{"text":"secret', "", null, new Uint8Array([0x22, 0xff, 0x22])]) {
    assert.deepEqual(await problemOf(post(notes(), body)), [400, "The body is not valid JSON"]);
  }
  assert.deepEqual(await problemOf(post(notes(), "[".repeat(100_000))), [
    400,
    "The JSON is nested over 128 deep (maxDepth)",
  ]);
  assert.equal((await post(notes({ maxDepth: 1 }), '{"text":"","tags":[]}')).status, 400);
});

Deno.test("jsonBody: 415 for all that a form on another site can send, and for gzip", async () => {
  const body = encode('{"text":""}');
  const types = ["text/plain", "text/plain; application/json", "multipart/form-data"];
  for (const type of [...types, "application/x-www-form-urlencoded", "application/jsonp"]) {
    assert.equal((await post(notes(), body, { "content-type": type })).status, 415, type);
  }
  assert.equal((await post(notes(), body, {})).status, 415);
  const zipped = await post(notes(), body, { ...JSON_TYPE, "content-encoding": "gzip" });
  assert.deepEqual([zipped.status, zipped.headers.get("accept-encoding")], [415, "identity"]);
});

Deno.test("jsonBody: 422 lists what the schema found", async () => {
  const response = await post(notes(), '{"text":"","tags":[1]}');
  assert.deepEqual(await response.json(), {
    title: "Unprocessable Content",
    status: 422,
    detail: "The body is invalid",
    errors: [
      { in: "body", path: "tags.0", message: "Invalid input: expected string, received number" },
    ],
  });
});

Deno.test("jsonBody: 413 at one byte too many, and an endless body is not read on", async () => {
  const body = '{"text":"abc"}';
  const bytewise = () => ReadableStream.from([...body].map(encode));
  assert.deepEqual(await (await post(notes({ maxBytes: 14 }), bytewise())).json(), [3]);
  assert.equal((await post(notes({ maxBytes: 13 }), bytewise())).status, 413);

  let pulled = 0;
  const endless = new ReadableStream({
    pull: (controller) => (pulled++, controller.enqueue(new Uint8Array(64 * 1024))),
  });
  assert.equal((await post(notes(), endless)).status, 413);
  assert(pulled < 20, `${pulled} chunks`);
});

Deno.test("jsonBody is optional if its schema is, and two of them share one body", async () => {
  const deps = {
    note: jsonBody(Note.optional()),
    slow: jsonBody(z.unknown().transform((value) => Promise.resolve(typeof value))),
  };
  const app = new App().post("/", { deps }, (_conn, values) => Response.json(values));
  assert.deepEqual(await (await post(app, null, {})).json(), { slow: "undefined" });
  assert.deepEqual(await (await post(app, '{"text":"a"}')).json(), {
    note: { text: "a", tags: [] },
    slow: "object",
  });
});

Deno.test("jsonBody reads nothing for a request that a guard refuses", async () => {
  const guards = [dependency(() => Promise.reject(new HttpException(401)))];
  const app = new App().post("/", { guards, deps: { body: jsonBody(Note) } }, () => new Response());
  const request = new Request("http://localhost/", { method: "POST", body: "{" });
  assert.deepEqual([(await app.fetch(request)).status, request.bodyUsed], [401, false]);
});

Deno.test("jsonBody is refused at start-up where it cannot work", () => {
  const deps = { inner: dependency({ deps: { body: jsonBody(Note) } }, () => {}) };
  assert.throws(() => new App().websocket("/", { deps }, () => {}), /no body for jsonBody/);
  assert.throws(() => new App().get("/", { deps }, () => new Response()), /no body for jsonBody/);
  assert.throws(() => jsonBody({} as never), /Standard Schema/);
  assert.throws(() => jsonBody(Note, { maxBytes: 0 }), /"maxBytes"/);
  assert.throws(() => jsonBody(Note, { limit: 1 } as never), /"limit"/);
});

for (const engine of engines) {
  needs()(`jsonBody: real clients get each answer [${engine.name}]`, async () => {
    await using server = await engine.serve(notes());
    const send = async (body: BodyInit) => {
      const init = { method: "POST", headers: JSON_TYPE, body };
      const response = await fetch(`http://127.0.0.1:${server.port}/`, init);
      return response.ok ? await response.json() : (await response.json()).status;
    };
    const note = (length: number) => JSON.stringify({ text: "a".repeat(length) });
    assert.deepEqual(await send(note(1_000_000)), [1_000_000]);
    assert.equal(await send(note(1_100_000)), 413);
    assert.equal(await send(new Blob([note(1_100_000)]).stream()), 413);
    assert.equal(await send("{"), 400);
    assert.deepEqual(await send(note(1)), [1]);
  });

  needs()(`jsonBody: a client that leaves in mid-body is no error [${engine.name}]`, async () => {
    const lines: string[] = [];
    const [started, ended] = [Promise.withResolvers<void>(), Promise.withResolvers<unknown>()];
    const watch = dependency(function* () {
      try {
        yield started.resolve();
      } catch (error) {
        ended.resolve(error);
      }
    });
    const app = new App({ logger: recorder(lines) });
    app.post("/", { guards: [watch, jsonBody(Note)] }, () => new Response());
    await using server = await engine.serve(app);
    const conn = await Deno.connect({ hostname: "127.0.0.1", port: server.port });
    const head =
      "POST / HTTP/1.1\r\nhost: a\r\ncontent-type: application/json\r\ncontent-length: 99";
    await conn.write(encode(`${head}\r\n\r\n{"text":""}`));
    await started.promise;
    conn.close();
    assert.equal((await ended.promise as HttpException).status, 400);
    await server.shutdown();
    assert.deepEqual(lines.filter((line) => /unhandled/.test(line)), []);
  });
}
