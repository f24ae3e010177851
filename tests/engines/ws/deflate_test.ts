import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import { constants, deflateRawSync, inflateRawSync } from "node:zlib";
import { App, Hub } from "@hawser/hawser";
import { Compressor } from "../../../src/engines/ws/compressor.ts";
import { Frame } from "../../../src/gateway/frame.ts";
import { Log } from "../../../src/util/log.ts";
import { echo, KIB, MIB, recorder, sleep, until } from "../../gateway/rig.ts";
import { needs } from "../../support/needs.ts";
import { BINARY, closeFrame, concat, frame, RawPeer, TEXT } from "../../support/raw_peer.ts";
import { serveWs, spawnWs } from "./support.ts";

const test = needs();
const logger = recorder([]);
const COMPRESSED = 0x40;
const FLUSH = { finishFlush: constants.Z_SYNC_FLUSH };

function offer(extensions = "permessage-deflate; client_max_window_bits") {
  return { headers: { "sec-websocket-extensions": extensions } };
}

function deflated(opcode: number, data: string | Uint8Array): Uint8Array {
  return frame(COMPRESSED | opcode, deflateRawSync(data, FLUSH).subarray(0, -4));
}

test("compression is off by default", async () => {
  await using server = serveWs(new App({ logger }).websocket("/", echo));
  using peer = await RawPeer.connect(server.port, "/", offer());
  assert.equal(peer.status, 101);
  assert.equal(peer.headers.get("sec-websocket-extensions"), null);
});

test("messages are compressed from the threshold, if that makes them smaller", async () => {
  const app = new App({ logger }).websocket("/", echo);
  await using server = serveWs(app, { compression: { threshold: 100 } });
  using peer = await RawPeer.connect(server.port, "/", offer());
  assert.match(peer.headers.get("sec-websocket-extensions")!, /server_no_context_takeover/);
  const noise = new Uint8Array(randomBytes(500));
  await peer.write(concat([
    deflated(TEXT, "é".repeat(50)),
    deflated(TEXT, "a".repeat(99)),
    frame(BINARY, noise),
  ]));
  const { payload } = (await peer.read())!;
  assert(payload.length < 20);
  assert.equal(inflateRawSync(payload, FLUSH).toString(), "é".repeat(50));
  assert.equal((await peer.read())!.text, "a".repeat(99));
  assert.deepEqual((await peer.read())!.payload, noise);
});

test("the size limit counts inflated bytes", async () => {
  const app = new App({ logger, maxMessageBytes: 64 * KIB }).websocket("/", echo);
  await using server = serveWs(app, { compression: true });
  for (const size of [64 * KIB + 1, 32 * MIB]) {
    using peer = await RawPeer.connect(server.port, "/", offer());
    await peer.write(deflated(BINARY, new Uint8Array(64 * KIB)));
    assert.equal(inflateRawSync((await peer.read())!.payload, FLUSH).length, 64 * KIB);
    const bomb = deflated(BINARY, new Uint8Array(size));
    assert(bomb.length < 64 * KIB);
    await peer.write(bomb);
    assert.deepEqual(await peer.closeInTurn(), {
      code: 1009,
      reason: "Message too big",
      messages: [],
    });
  }
});

test("data that does not inflate gets 1007, and no part of it is delivered", async () => {
  const app = new App({ logger }).websocket("/", echo);
  await using server = serveWs(app, { compression: true });
  const broken = concat([deflateRawSync("a good start", FLUSH), Uint8Array.of(0xff, 0xff, 0xff)]);
  // More often than `ws` inflates at once, in case a failure keeps its place.
  for (let i = 0; i < 12; i++) {
    const extensions = `permessage-deflate${i % 2 ? "; client_no_context_takeover" : ""}`;
    using peer = await RawPeer.connect(server.port, "/", offer(extensions));
    await peer.write(frame(COMPRESSED | BINARY, broken));
    assert.deepEqual(await peer.closeInTurn(), { code: 1007, reason: "", messages: [] });
  }
  assert.equal(app.stats().messages.received, 0);
});

test("compressed messages that came before the link dropped are delivered", async () => {
  const got = Promise.withResolvers<string[]>();
  const app = new App({ logger }).websocket("/", async (ws) => {
    await ws.accept();
    got.resolve(await Array.fromAsync(ws.iterText()));
  });
  await using server = serveWs(app, { compression: true });
  using peer = await RawPeer.connect(server.port, "/", offer());
  const texts = Array.from({ length: 50 }, (_, i) => `message ${i}`);
  await peer.write(concat(texts.map((text) => deflated(TEXT, text))));
  peer.drop();
  assert.deepEqual(await got.promise, texts);
});

test("an offer that cannot be met is declined, and the socket opens", async () => {
  const app = new App({ logger }).websocket("/", echo);
  await using server = serveWs(app, { compression: true });
  for (const extensions of ["permessage-deflate; server_max_window_bits=7", "other", ";;"]) {
    using peer = await RawPeer.connect(server.port, "/", offer(extensions));
    assert.equal(peer.status, 101);
    assert.equal(peer.headers.get("sec-websocket-extensions"), null);
    await peer.send("a".repeat(2000));
    assert.equal((await peer.read())!.text, "a".repeat(2000));
  }
});

test("a room serves members with and without compression", async () => {
  const { WebSocket: Client } = await import("npm:ws@8.23.4");
  const room = new Hub().room("all");
  const app = new App({ logger }).websocket("/", async (ws) => {
    await ws.accept();
    await room.join(ws);
    await ws.sendText("in");
    for await (const text of ws.iterText()) await room.publish(text);
  });
  await using server = serveWs(app, { compression: true });
  using plain = await RawPeer.connect(server.port, "/");
  await plain.read();

  const texts = ["a".repeat(5000), "short", "a".repeat(5000), "ü".repeat(200_000)];
  const client = new Client(`ws://127.0.0.1:${server.port}/`);
  const got: string[] = [];
  client.on("message", (data: unknown) => {
    if (`${data}` === "in") texts.forEach((text) => client.send(text));
    else if (got.push(`${data}`) === texts.length) client.close();
  });
  const closed = new Promise((resolve) => client.on("close", resolve));
  for (const text of texts) assert.equal((await plain.read())!.text, text);
  await closed;
  assert.equal(client.extensions, "permessage-deflate");
  assert.deepEqual(got, texts);
});

test("compressed messages wait uninflated for a busy handler, and none is lost", async () => {
  const count = 100;
  for (const leaves of [false, true]) {
    const gate = Promise.withResolvers<void>();
    const got = Promise.withResolvers<number[]>();
    const app = new App({ logger, maxInboxBytes: 256 * KIB }).websocket("/", async (ws) => {
      await ws.accept();
      await gate.promise;
      got.resolve(await Array.fromAsync(ws.iterBytes(), (bytes) => bytes[0]));
    });
    await using server = serveWs(app, { compression: true });
    using peer = await RawPeer.connect(server.port, "/", offer());
    const sent = Array.from({ length: count }, (_, i) => i);
    await peer.write(concat(sent.map((i) => deflated(BINARY, new Uint8Array(100 * KIB).fill(i)))));
    if (leaves) peer.drop();
    await until(() => app.stats().queuedBytes > 256 * KIB);
    await sleep(200);
    const { queuedBytes } = app.stats();
    gate.resolve();
    peer.drop();
    assert.deepEqual(await got.promise, sent);
    assert(queuedBytes < 512 * KIB, `${queuedBytes} bytes were queued`);
  }
});

test("a client that leaves compressed messages to a handler that never reads is let go", async () => {
  const ended = Promise.withResolvers<number>();
  const app = new App({ logger, maxInboxBytes: KIB, pingInterval: 200 });
  app.websocket("/", async (ws) => {
    await ws.accept();
    ended.resolve((await ws.closed).code);
  });
  await using server = serveWs(app, { compression: true });
  using peer = await RawPeer.connect(server.port, "/", offer());
  await peer.write(concat(Array(10).fill(deflated(BINARY, new Uint8Array(2 * KIB)))));
  peer.drop();
  assert.equal(await ended.promise, 1006);
});

test("messages that end with a final deflate block are delivered", async () => {
  const app = new App({ logger }).websocket("/", echo);
  await using server = serveWs(app, { compression: true });
  using peer = await RawPeer.connect(server.port, "/", offer());
  for (let i = 0; i < 12; i++) {
    // RFC 7692, section 7.2.3.4.
    const payload = concat([deflateRawSync(`text ${i}`), Uint8Array.of(0)]);
    await peer.write(frame(COMPRESSED | TEXT, payload));
    assert.equal((await peer.read())!.text, `text ${i}`);
  }
});

test("a client's limit on the window is honoured, in a room with others", async () => {
  const block = randomBytes(1500);
  const data = concat([block, block, new Uint8Array(2000)]);
  const room = new Hub().room("all");
  const app = new App({ logger }).websocket("/", async (ws) => {
    await ws.accept();
    await room.join(ws);
    await ws.sendText("in");
    await ws.closed;
  });
  await using server = serveWs(app, { compression: true });
  using stack = new DisposableStack();
  const peers = new Map<number, RawPeer>();
  for (const bits of [15, 10, 8]) {
    const limit = `server_max_window_bits=${bits}`;
    const peer = await RawPeer.connect(server.port, "/", offer(`permessage-deflate; ${limit}`));
    peers.set(bits, stack.use(peer));
    assert(peer.headers.get("sec-websocket-extensions")!.endsWith(limit));
    await peer.read();
  }
  await room.publish(data);
  for (const [windowBits, peer] of peers) {
    const { payload } = (await peer.read())!;
    // zlib cannot keep to 8 bits, so that client is sent nothing compressed.
    if (windowBits === 8) assert.deepEqual(payload, data);
    else assert(inflateRawSync(payload, { ...FLUSH, windowBits, chunkSize: 64 }).equals(data));
    assert.equal(payload.length < 2000, windowBits === 15);
  }
});

test("a large message is compressed elsewhere, and what follows it keeps its place", async () => {
  const large = new Uint8Array(MIB).map((_, i) => i % 251);
  const app = new App({ logger, highWaterBytes: 8 * MIB }).websocket("/", async (ws) => {
    await ws.accept();
    for (const text of ["one", "two"]) {
      const reused = large.slice();
      ws.sendBytes(reused);
      reused.fill(0);
      ws.sendText(text);
    }
    await ws.close(4000);
  });
  await using server = serveWs(app, { compression: true });
  using peer = await RawPeer.connect(server.port, "/", offer());
  const { code, messages } = await peer.closeInTurn();
  assert.deepEqual([code, ...messages.map(({ text }) => text)], [4000, "", "one", "", "two"]);
  for (const i of [0, 2]) assert(inflateRawSync(messages[i].payload, FLUSH).equals(large));
});

test("the event loop turns while a large message is compressed, with only --allow-net", async () => {
  const compressor = new Compressor(1, new Log(logger));
  const encoded = compressor.encode(new Frame(new Uint8Array(MIB)), 15)!;
  assert.equal(await Promise.race([encoded, setImmediate("turned")]), "turned");
  assert((await encoded).length < 8 * KIB);
  // Once it stops, a message that waits goes out as it is.
  const waiting = compressor.encode(new Frame(new Uint8Array(MIB)), 15)!;
  compressor.stop();
  assert((await waiting).length > MIB);

  await using server = await spawnWs();
  using peer = await RawPeer.connect(server.port, "/large", offer());
  assert.equal(inflateRawSync((await peer.read())!.payload, FLUSH).length, 256 * KIB);
});

test("compressed messages are all read, though the answers to them cannot be written", async () => {
  const got = Promise.withResolvers<unknown>();
  const app = new App({ logger }).websocket("/", async (ws) => {
    await ws.accept();
    let count = 0;
    for await (const _ of ws) ws.sendText(`${++count}`);
    got.resolve([count, (await ws.closed).code]);
  });
  await using server = serveWs(app, { compression: true });
  using peer = await RawPeer.connect(server.port, "/", offer());
  await peer.write(concat([...Array(500).fill(deflated(TEXT, "message")), closeFrame(4000)]));
  peer.drop();
  assert.deepEqual(await got.promise, [500, 4000]);
});
