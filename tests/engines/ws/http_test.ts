/** HTTP on the `ws` engine: routes, denials, and what happens before an upgrade. */

import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { setImmediate } from "node:timers/promises";
import { App, type AppOptions, dependency } from "@hawser/hawser";
import { WsListener } from "../../../src/engines/ws/listener.ts";
import { Log } from "../../../src/util/log.ts";
import { echo, KIB, MIB, recorder, sleep, until } from "../../gateway/rig.ts";
import { needs } from "../../support/needs.ts";
import { concat, frame, RawPeer, TEXT } from "../../support/raw_peer.ts";
import { serveWs } from "./support.ts";

const test = needs();
const logger = recorder([]);
const encoder = new TextEncoder();
const PLAIN = { headers: { upgrade: null, connection: null } };
const HANDSHAKE = "GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n" +
  `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${btoa("sixteen bytes...")}\r\n\r\n`;

function serveFallback(fallback: AppOptions["fallback"], lines: string[] = []) {
  return serveWs(new App({ logger: recorder(lines), fallback }));
}

/** Sends text on a new connection, and returns all that comes back until the server hangs up. */
async function exchange(port: number, text: string): Promise<string> {
  using conn = await Deno.connect({ hostname: "127.0.0.1", port });
  let answer = "";
  try {
    const bytes = encoder.encode(text);
    for (let at = 0; at < bytes.length;) at += await conn.write(bytes.subarray(at));
    for (let count, room = new Uint8Array(KIB); (count = await conn.read(room));) {
      answer += String.fromCharCode(...room.subarray(0, count));
    }
  } catch (error) {
    if (!(error instanceof Deno.errors.ConnectionReset)) throw error;
  }
  return answer;
}

/** A body that a test feeds by hand. */
function feed() {
  const cancelled = Promise.withResolvers<void>();
  let controller!: ReadableStreamDefaultController<Uint8Array>;
  const body = new ReadableStream({
    start: (c) => void (controller = c),
    cancel: cancelled.resolve,
  });
  const push = (text: string) => controller.enqueue(encoder.encode(text));
  return { body, controller, push, cancelled: cancelled.promise };
}

test("a request's URL, headers and client reach the route", async () => {
  const app = new App({ logger }).get(
    "/a/:b",
    (conn) =>
      Response.json([
        conn.url.href,
        conn.headers.get("x-list"),
        conn.cookies,
        conn.client!.hostname,
      ]),
  );
  await using server = serveWs(app);
  const answer = await exchange(
    server.port,
    "GET /a/b?c=d HTTP/1.0\r\nHost: h:1\r\nX-List: 1\r\nX-List: 2\r\nCookie: a=1\r\nCookie: b=2\r\n\r\n",
  );
  assert.deepEqual(JSON.parse(answer.split("\r\n\r\n")[1]), [
    "http://h:1/a/b?c=d",
    "1, 2",
    { a: "1", b: "2" },
    "127.0.0.1",
  ]);
});

test("repeated set-cookie and Latin-1 values survive, in a response and in a 101", async () => {
  const headers = [["set-cookie", "a=1"], ["set-cookie", "b=2"], ["x-name", "é"]];
  const app = new App({ logger })
    .get("/page", () => new Response("hi", { status: 201, headers }))
    .websocket("/", (ws) => ws.accept({ headers }));
  await using server = serveWs(app);
  const response = await fetch(`${server.origin}/page`);
  assert.deepEqual([response.status, await response.text()], [201, "hi"]);
  assert.deepEqual(response.headers.getSetCookie(), ["a=1", "b=2"]);

  using conn = await Deno.connect({ port: server.addr.port });
  await conn.write(encoder.encode(HANDSHAKE));
  const bytes = new Uint8Array(KIB);
  await conn.read(bytes);
  assert.match(
    String.fromCharCode(...bytes),
    /set-cookie: a=1\r\nset-cookie: b=2\r\nx-name: é\r\n/,
  );
});

test("a large body streams in and out", async () => {
  await using server = serveFallback((request) => new Response(request.body));
  const body = new Uint8Array(8 * MIB).map((_, i) => i % 251);
  const response = await fetch(server.origin, { method: "POST", body });
  assert.deepEqual(await response.bytes(), body);
});

test("a body that is unread or half read does not hold up the next request", async () => {
  await using server = serveFallback(async (request) => {
    if (request.url.endsWith("/half")) await request.body!.getReader().read();
    return new Response(new URL(request.url).pathname);
  });
  const post = (path: string) =>
    `POST ${path} HTTP/1.1\r\nHost: a\r\nContent-Length: ${MIB}\r\n\r\n${"x".repeat(MIB)}`;
  const last = "GET /last HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n";
  const answer = await exchange(server.port, post("/none") + post("/half") + last);
  assert.deepEqual(answer.match(/^\/\w+/gm), ["/none", "/half", "/last"]);
});

test("a client cannot start requests without bound by pipelining", async () => {
  let started = 0;
  await using server = serveFallback(({ signal }) => {
    started++;
    return new Promise((resolve) => signal.onabort = () => resolve(new Response()));
  });
  assert.equal(await exchange(server.port, "GET / HTTP/1.1\r\nHost: a\r\n\r\n".repeat(200)), "");
  assert.equal(started, 64);
});

test("a response is pulled no faster than it is read, and cancelled when the client leaves", async () => {
  const cancelled = Promise.withResolvers<void>();
  let pulled = 0;
  let signal!: AbortSignal;
  await using server = serveFallback((request) => {
    signal = request.signal;
    const pull = (c: ReadableStreamDefaultController) => (pulled++, c.enqueue(new Uint8Array(MIB)));
    return new Response(new ReadableStream({ pull, cancel: cancelled.resolve }));
  });
  using peer = await RawPeer.connect(server.port, "/", PLAIN);
  for (let before = -1; pulled !== before && pulled < 64; await sleep(50)) before = pulled;
  assert(pulled < 64, `${pulled} MiB were pulled`);
  peer.drop();
  await cancelled.promise;
  assert(signal.aborted);
});

test("a body that fails is logged, and is not passed off as whole", async () => {
  const lines: string[] = [];
  const { body, push, controller } = feed();
  await using server = serveFallback(() => new Response(body), lines);
  push("half");
  const response = await fetch(server.origin);
  controller.error(new Error("broken"));
  await assert.rejects(response.text());
  assert.match(lines.join("\n"), /^error .*could not send a response/m);
});

test("HEAD gets no body, and its stream is cancelled", async () => {
  const { body, cancelled } = feed();
  await using server = serveFallback(() => new Response(body, { headers: { a: "1" } }));
  const response = await fetch(server.origin, { method: "HEAD" });
  assert.deepEqual([response.headers.get("a"), await response.text()], ["1", ""]);
  await cancelled;
});

test("an upgrade to another protocol is served as a plain request", async () => {
  await using server = serveFallback(async (request) => new Response(await request.text()));
  const answer = await exchange(
    server.port,
    "POST / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade, close\r\nUpgrade: h2c\r\n" +
      "Content-Length: 5\r\n\r\nhello",
  );
  assert.match(answer, /^HTTP\/1.1 200 [^]*hello/);
});

test("malformed requests get 400, 417 or 431, and reach no route", async () => {
  let reached = 0;
  await using server = serveFallback(() => new Response(`${reached++}`));
  for (
    const [text, status] of [
      ["nonsense\r\n\r\n", 400],
      ["GET /b HTTP/1.1\r\nHost: h/admin?\r\nConnection: close\r\n\r\n", 400],
      ["GET / HTTP/1.1\r\nHost: a b\r\nConnection: close\r\n\r\n", 400],
      ["GET / HTTP/1.1\r\nConnection: close\r\n\r\n", 400],
      ["GET / HTTP/1.1\r\nHost: a\r\nHost: b\r\nConnection: close\r\n\r\n", 400],
      ["GET / HTTP/1.1\r\nHost: a\r\nExpect: other\r\nConnection: close\r\n\r\n", 417],
      ["CONNECT a:1 HTTP/1.1\r\nHost: a\r\n\r\n", 400],
      ["TRACE / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n", 400],
      [HANDSHAKE.replace("Host: a", "Host: ["), 400],
      [`GET / HTTP/1.1\r\nHost: a\r\nA: ${"a".repeat(65 * KIB)}\r\n\r\n`, 431],
    ] as const
  ) assert.match(await exchange(server.port, text), new RegExp(`^HTTP/1.1 ${status} `));
  assert.equal(reached, 0);
});

test("a denial streams, and ends the connection", async () => {
  const { body, push, controller } = feed();
  const app = new App({ logger })
    .websocket("/", (ws) => ws.sendDenialResponse(new Response(body, { status: 402 })));
  await using server = serveWs(app);
  push("one");
  using peer = await RawPeer.connect(server.port, "/");
  assert.deepEqual([peer.status, peer.headers.get("connection")], [402, "close"]);
  const chunks = peer.body();
  assert.deepEqual((await chunks.next()).value, encoder.encode("one"));
  push("two");
  controller.close();
  assert.deepEqual(await Array.fromAsync(chunks), [encoder.encode("two")]);
  assert.equal(await peer.read(), null);
});

test("a client that leaves during the handshake aborts its dependencies", async () => {
  const started = Promise.withResolvers<void>();
  let released = 0;
  const slow = dependency(async function* (conn) {
    try {
      started.resolve();
      await new Promise((resolve) => conn.signal.addEventListener("abort", resolve));
      yield;
    } finally {
      released++;
    }
  });
  const app = new App({ logger, handshakeTimeout: false }).websocket("/", { guards: [slow] }, echo);
  await using server = serveWs(app);
  using peer = await RawPeer.request(server.port, "/");
  await started.promise;
  await peer.send("early");
  peer.drop();
  await until(() => released === 1);
  assert.equal(app.stats().connections, 0);
});

test("a frame in the same packet as the handshake is delivered", async () => {
  await using server = serveWs(new App({ logger }).websocket("/", echo));
  using conn = await Deno.connect({ port: server.addr.port });
  await conn.write(Uint8Array.of(...encoder.encode(HANDSHAKE), ...frame(TEXT, "early")));
  let answer = "";
  for (const bytes = new Uint8Array(KIB); !answer.endsWith("\x81\x05early");) {
    answer += String.fromCharCode(...bytes.subarray(0, (await conn.read(bytes))!));
  }
  assert.match(answer, /^HTTP\/1.1 101 /);
});

test("a handshake behind an unanswered request drops the connection", async () => {
  const { body, cancelled } = feed();
  const app = new App({ logger }).get("/slow", () => new Response(body)).websocket("/", echo);
  await using server = serveWs(app);
  const answer = await exchange(server.port, `GET /slow HTTP/1.1\r\nHost: a\r\n\r\n${HANDSHAKE}`);
  assert.doesNotMatch(answer, /101/);
  await cancelled;
});

test("a connection that sends no whole request is dropped", async () => {
  const listener = new WsListener({
    hostname: "127.0.0.1",
    port: 0,
    tls: undefined,
    threshold: undefined,
    idleTimeout: 300,
    log: new Log(logger),
    handle: () => sleep(400, new Response("slow")),
  });
  const [silent, partial, whole] = await Promise.all(
    ["", "GET / HTTP/1.1\r\nHost:", "GET / HTTP/1.1\r\nHost: a\r\n\r\n"]
      .map((text) => exchange(listener.addr.port, text)),
  );
  await listener.stop();
  assert.deepEqual([silent, partial], ["", ""]);
  assert.match(whole, /slow/);
});

test("shutdown waits for a response in flight, and not for an idle connection", async () => {
  const { body, push, controller } = feed();
  const server = serveFallback(() => new Response(body));
  using _idle = await Deno.connect({ port: server.addr.port });
  const response = await fetch(server.origin);
  const stopped = server.shutdown({ timeout: 60_000 });
  await sleep(20);
  await assert.rejects(Deno.connect({ port: server.addr.port }), Deno.errors.ConnectionRefused);
  push("all");
  controller.close();
  assert.equal(await response.text(), "all");
  await stopped;
});

test("shutdown drops a response that never ends, at its timeout", async () => {
  const { body, cancelled } = feed();
  const server = serveFallback(() => new Response(body));
  const response = await fetch(server.origin);
  await server.shutdown({ timeout: 20 });
  await assert.rejects(response.text());
  await cancelled;
});

test("a denial behind a request with no Host or an unknown Expect does no harm", async () => {
  await using server = serveWs(new App({ logger }).get("/page", () => new Response("up")));
  for (const headers of ["", "Host: a\r\nExpect: other\r\n"]) {
    for (const handshake of [HANDSHAKE, HANDSHAKE.replace("Host: a", "Host: [")]) {
      const answer = await exchange(server.port, `GET / HTTP/1.1\r\n${headers}\r\n${handshake}`);
      assert.doesNotMatch(answer, /101/);
    }
  }
  assert.equal(await (await fetch(`${server.origin}/page`)).text(), "up");
});

test("a client that stalls in a body or a response is dropped, and a slow one is not", async () => {
  const cancelled = Promise.withResolvers<void>();
  const listener = new WsListener({
    hostname: "127.0.0.1",
    port: 0,
    tls: undefined,
    threshold: undefined,
    idleTimeout: 300,
    log: new Log(logger),
    async handle({ request }) {
      if (request.body) return new Response(await request.text().catch(() => "broken"));
      const pull = (c: ReadableStreamDefaultController) => c.enqueue(new Uint8Array(MIB));
      return new Response(new ReadableStream({ pull, cancel: cancelled.resolve }));
    },
  });
  const { port } = listener.addr;
  using _stalled = await RawPeer.request(port, "/", PLAIN);
  const half = exchange(port, "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nhalf");
  const headers = { ...PLAIN.headers, "content-length": "40" };
  using slow = await RawPeer.request(port, "/", { method: "POST", headers });
  for (let i = 0; i < 40; i++) await sleep(20).then(() => slow.write(Uint8Array.of(97)));
  await slow.readHead();
  assert.deepEqual((await slow.body().next()).value, encoder.encode("a".repeat(40)));
  assert.equal(await half, "");
  await cancelled.promise;
  await listener.stop();
});

test("a request behind a response that ends the connection does not keep it open", async () => {
  const listener = new WsListener({
    hostname: "127.0.0.1",
    port: 0,
    tls: undefined,
    threshold: undefined,
    idleTimeout: 100,
    log: new Log(logger),
    // With no length, only the end of the connection can end a body in HTTP/1.0.
    handle: () => Promise.resolve(new Response("body")),
  });
  using conn = await Deno.connect({ port: listener.addr.port });
  await conn.write(encoder.encode("GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n".repeat(2)));
  while (await conn.read(new Uint8Array(KIB)));
  await listener.stop();
});

/** Reads until the text so far matches. */
async function readUntil(conn: Deno.Conn, pattern: RegExp): Promise<string> {
  let text = "";
  for (const room = new Uint8Array(KIB); !pattern.test(text);) {
    text += String.fromCharCode(...room.subarray(0, await conn.read(room) ?? assert.fail(text)));
  }
  return text;
}

test("a kept-alive connection serves requests, each in serve's context, and then upgrades", async () => {
  const storage = new AsyncLocalStorage<string>();
  const seen: unknown[] = [];
  function note(): void {
    seen.push(storage.getStore());
    storage.enterWith("an earlier request");
  }
  const fallback = async (request: Request) => (note(), new Response(await request.bytes()));
  const app = new App({ logger, fallback }).websocket("/", (ws) => (note(), echo(ws)));
  await using server = storage.run("serve", () => serveWs(app));
  for (const requests of [2, 0]) {
    using conn = await Deno.connect({ port: server.port });
    for (let i = 0; i < requests; i++) {
      await conn.write(encoder.encode("PUT /a HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nhi"));
      await readUntil(conn, /^HTTP\/1.1 200 [^]*hi\r\n0\r\n\r\n$/);
    }
    await conn.write(Uint8Array.of(...encoder.encode(HANDSHAKE), ...frame(TEXT, "early")));
    await readUntil(conn, /^HTTP\/1.1 101 [^]*\x81.early$/);
  }
  assert.deepEqual(seen, Array(4).fill("serve"));
});

test("a handshake may trickle in, and frames behind it wait for a slow accept", async () => {
  const app = new App({ logger }).websocket("/", (ws) => sleep(30).then(() => echo(ws)));
  await using server = serveWs(app);
  // A repeated header sends the second the long way.
  for (const text of [HANDSHAKE, HANDSHAKE.replace("\r\n\r\n", "\r\nA: 1\r\nA: 2\r\n\r\n")]) {
    using conn = await Deno.connect({ port: server.port });
    const bytes = Uint8Array.of(...encoder.encode(text), ...frame(TEXT, "a"), ...frame(TEXT, "b"));
    for (let at = 0; at < bytes.length; await sleep(1)) {
      at += await conn.write(bytes.subarray(at, at + 7));
    }
    await readUntil(conn, /^HTTP\/1.1 101 [^]*\x81.a\x81.b$/);
  }
});

test("60 kB of cookies and a header named constructor are taken", async () => {
  const app = new App({ logger }).websocket("/", async (ws) => {
    await ws.accept();
    await ws.sendJson([ws.cookies.a!.length, ws.headers.get("constructor")]);
  });
  await using server = serveWs(app);
  const headers = { cookie: `a=${"b".repeat(60_000)}`, constructor: "c" };
  using peer = await RawPeer.connect(server.port, "/", { headers });
  assert.equal((await peer.closeInTurn()).messages[0].text, '[60000,"c"]');
});

test("each refusal is logged and counted", async () => {
  const lines: string[] = [];
  const app = new App({ logger: recorder(lines) }).websocket("/", echo);
  await using server = serveWs(app);
  const withHeaders = (text: string) => HANDSHAKE.replace("\r\n", `\r\n${text}`);
  for (
    const [text, status] of [
      [withHeaders(`Cookie: ${"a".repeat(MIB)}\r\n`), 431],
      [withHeaders("A: 1\r\n".repeat(1500)), 431],
      ["nonsense\r\n\r\n", 400],
      [HANDSHAKE.replace("Host: a", "Host: ["), 400],
      ["GET / HTTP/1.1\r\nHost: a\r\nExpect: other\r\nConnection: close\r\n\r\n", 417],
    ] as const
  ) assert.match(await exchange(server.port, text), new RegExp(`^HTTP/1.1 ${status} `));
  assert.deepEqual(app.stats().handshakes, { 400: 2, 417: 1, 431: 2 });
  const denials = lines.filter((line) => / denied .*client=127.0.0.1 /.test(line));
  assert.deepEqual(
    denials.map((line) => line.replace(/ .* code=(\d+).*/, " $1")),
    ["warn 431", "warn 431", "info 400", "info 400", "info 417"],
  );
});

test("a body over maxBodyBytes gets 413, and one past bodyTimeout 408", async () => {
  const lines: string[] = [];
  const bodies: string[] = [];
  async function fallback(request: Request): Promise<Response> {
    bodies.push(await request.text().catch((error) => error.message));
    return new Response();
  }
  const app = new App({ logger: recorder(lines), fallback });
  await using server = serveWs(app, { maxBodyBytes: 4, bodyTimeout: 500 });
  const chunked = "Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n";
  for (
    const [rest, status] of [
      ["Connection: close\r\nContent-Length: 4\r\n\r\nabcd", 200],
      [`Content-Length: ${MIB}\r\n\r\n${"a".repeat(MIB)}`, 413],
      ["Content-Length: 5\r\nExpect: 100-continue\r\n\r\n", 413],
      [`${chunked}2\r\nde\r\n0\r\n\r\n`, 413],
      [chunked, 408],
    ] as const
  ) {
    const answer = await exchange(server.port, `POST / HTTP/1.1\r\nHost: a\r\n${rest}`);
    assert.deepEqual(answer.match(/^HTTP\/1.1 \d+/gm), [`HTTP/1.1 ${status}`]);
  }
  assert.match(bodies.join("\n"), /^abcd\nCannot .*maxBodyBytes.*\nCannot .*bodyTimeout.*$/);
  assert.deepEqual(app.stats().handshakes, { 408: 1, 413: 3 });
  assert.equal(
    lines.filter((line) => /^warn .*cause="(maxBodyBytes|bodyTimeout): /.test(line)).length,
    4,
  );
});

test("a body that passes its limit behind the start of the response breaks that off", async () => {
  const app = new App({ logger, fallback: (request) => new Response(request.body) });
  await using server = serveWs(app, { maxBodyBytes: 4 });
  const headers = { ...PLAIN.headers, "transfer-encoding": "chunked" };
  using peer = await RawPeer.connect(server.port, "/", { method: "POST", headers });
  await peer.write(encoder.encode("5\r\nabcde\r\n0\r\n\r\n"));
  await assert.rejects(peer.body().next(), /closed the connection/);
});

test("a denial suits HEAD and HTTP/1.0, and may have no body", async () => {
  const app = new App({ logger }).websocket("/", (ws) => {
    return ws.sendDenialResponse(new Response(ws.queryParams.get("body"), { status: 402 }));
  });
  await using server = serveWs(app);
  const answer = (line: string) => exchange(server.port, HANDSHAKE.replace(/.*/, line));
  assert.match(await answer("HEAD / HTTP/1.1"), /^HTTP\/1.1 405 [^]*close\r\n\r\n$/);
  assert.match(await answer("GET /?body=no HTTP/1.0"), /^HTTP\/1.1 402 [^]*close\r\n\r\nno$/);
  using peer = await RawPeer.connect(server.port, "/");
  assert.equal(peer.status, 402);
  assert.equal(concat(await Array.fromAsync(peer.body())).length, 0);
});

test("headers that are made on demand can be read late, spread, replaced and given to the fallback", async () => {
  const app = new App({
    logger,
    fallback: (request) =>
      Response.json([request.url, request.headers.get("x-a")], { status: 402 }),
  });
  app.use((next) => (scope, receive, send) => {
    if (scope.route === "/spread") return next({ ...scope }, receive, send);
    if (scope.route === "/replaced") Object.assign(scope, { headers: new Headers({ "x-a": "2" }) });
    return next(scope, receive, send);
  });
  for (const path of ["/late", "/spread", "/replaced"]) {
    app.websocket(path, async (ws) => {
      await ws.accept();
      await ws.sendJson([
        ws.headers.get("x-a"),
        ws.headers instanceof Headers,
        ws.headers === ws.scope.headers,
      ]);
    });
  }
  await using server = serveWs(app);
  const headers = { "x-a": "1", host: "h" };
  for (const [path, value] of [["/late", "1"], ["/spread", "1"], ["/replaced", "2"]]) {
    using peer = await RawPeer.connect(server.port, path, { headers });
    assert.deepEqual(JSON.parse((await peer.closeInTurn()).messages[0].text), [value, true, true]);
  }
  using peer = await RawPeer.connect(server.port, "/other", { headers });
  assert.deepEqual((await peer.body().next()).value, encoder.encode('["http://h/other","1"]'));
});

test("a client that hangs up behind its handshake is let go, on either way", async () => {
  let ended = 0;
  const app = new App({ logger, pingInterval: false, handshakeTimeout: false })
    .websocket("/", (ws) => echo(ws).finally(() => ended++))
    .websocket("/undecided", (ws) => ws.closed.then(() => ended++));
  await using server = serveWs(app);
  for (const start of ["GET /", "GET /undecided"]) {
    for (const extra of ["", "A: 1\r\nA: 2\r\n"]) {
      using conn = await Deno.connect({ port: server.port });
      const text = HANDSHAKE.replace("GET /", start).replace("\r\n", `\r\n${extra}`);
      await Promise.all([conn.write(encoder.encode(text)), conn.closeWrite()]);
      while (await conn.read(new Uint8Array(KIB)));
    }
  }
  await until(() => ended === 4);
});

test("a request is aborted in serve's context, whoever else is writing", async () => {
  const storage = new AsyncLocalStorage<string>();
  const seen = Promise.withResolvers<unknown>();
  const app = new App({
    logger,
    fallback({ signal }) {
      storage.enterWith("this request");
      signal.onabort = () => seen.resolve(storage.getStore());
      return new Response(new ReadableStream({ pull: (c) => c.enqueue(new Uint8Array(MIB)) }));
    },
  }).websocket("/socket", async (ws) => {
    storage.enterWith("another client");
    for (await ws.accept();; await setImmediate()) await ws.sendText("a");
  });
  await using server = storage.run("serve", () => serveWs(app));
  using _other = await RawPeer.connect(server.port, "/socket");
  using peer = await RawPeer.connect(server.port, "/", PLAIN);
  peer.drop();
  assert.equal(await seen.promise, "serve");
});
