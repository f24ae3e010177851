/** What the `ws` engine does that the default one cannot. The shared suites cover the rest. */

import assert from "node:assert/strict";
import { setImmediate } from "node:timers";
import { App, type Close, Hub } from "@hawser/hawser";
import { clientFrame } from "../../../bench/lib/frames.ts";
import { denoRun, startServer } from "../../../bench/lib/process.ts";
import { Compressor } from "../../../src/engines/ws/compressor.ts";
import { encode } from "../../../src/engines/ws/frames.ts";
import { Socket } from "../../../src/engines/ws/socket.ts";
import { Writer } from "../../../src/engines/ws/writer.ts";
import { Frame } from "../../../src/gateway/frame.ts";
import { Log } from "../../../src/util/log.ts";
import { makeCertificate } from "../../gateway/certificate.ts";
import { echo, KIB, MIB, recorder, sleep, until } from "../../gateway/rig.ts";
import { needs } from "../../support/needs.ts";
import { Random } from "../../support/random.ts";
import * as raw from "../../support/raw_peer.ts";
import { frame, RawPeer } from "../../support/raw_peer.ts";
import { RawTls } from "./raw_tls.ts";
import { connectedSockets, peakBytes, serveWs, spawnWs } from "./support.ts";

const test = needs();
/** For tests that read `/proc`. */
const linux = (...programs: string[]) =>
  Deno.build.os === "linux" ? needs(...programs) : Deno.test.ignore;
const logger = recorder([]);

linux()("400 MB of fragments get 1009, and memory stays flat", async () => {
  await using server = await spawnWs();
  using peer = await RawPeer.connect(server.port, "/sink");
  const before = peakBytes(server.pid);
  const megabyte = new Uint8Array(1e6);
  const fragment = frame(raw.CONTINUATION, megabyte, false);
  await peer.write(frame(raw.BINARY, megabyte, false));
  for (let sent = 1; sent < 400; sent++) assert(await peer.write(fragment));
  assert.deepEqual(await peer.readToClose(), {
    code: 1009,
    reason: "Message too big",
    messages: [],
  });
  const growth = peakBytes(server.pid) - before;
  assert(growth < 100e6, `the server grew by ${growth} bytes`);
});

test("an oversized frame is refused on its header", async () => {
  const app = new App({ logger, maxMessageBytes: KIB }).websocket("/", echo);
  await using server = serveWs(app);
  using peer = await RawPeer.connect(server.port, "/");
  await peer.send("x".repeat(KIB));
  assert.equal((await peer.read())!.text.length, KIB);
  await peer.write(frame(raw.BINARY, new Uint8Array(KIB + 1)).subarray(0, 4));
  assert.equal((await peer.closeInTurn()).code, 1009);
});

test("endless empty fragments get 1009", async () => {
  const app = new App({ logger, maxMessageBytes: KIB }).websocket("/", echo);
  await using server = serveWs(app);
  using peer = await RawPeer.connect(server.port, "/");
  await peer.write(frame(raw.TEXT, "", false));
  await peer.write(raw.concat(Array(20_000).fill(frame(raw.CONTINUATION, "", false))));
  assert.equal((await peer.closeInTurn()).code, 1009);
});

async function floodSlowHandler(tls?: { cert: string; key: string }): Promise<void> {
  const count = 4000;
  const gate = Promise.withResolvers<void>();
  let mostQueued = 0;
  const app = new App({ logger, maxInboxBytes: 256 * KIB }).websocket("/", async (ws) => {
    await ws.accept();
    await gate.promise;
    for (let i = 0; i < count; i++) {
      mostQueued = Math.max(mostQueued, app.stats().queuedBytes);
      assert.equal(parseInt(await ws.receiveText()), i);
      if (i % 100 === 0) await sleep(1);
    }
    await ws.close(4000);
  });
  await using server = serveWs(app, tls);
  using peer = await RawPeer.connect(server.port, "/", { ca: tls?.cert });
  let sent = 0;
  const flood = (async () => {
    for (; sent < count; sent++) assert(await peer.send(`${sent}`.padEnd(16 * KIB)));
  })();
  await until(() => app.stats().queuedBytes > 256 * KIB);
  for (let before = -1; sent !== before; await sleep(400)) before = sent;
  assert(sent < count, "the client was never made to wait");
  gate.resolve();
  await flood;
  assert.equal((await peer.closeInTurn()).code, 4000);
  assert(mostQueued < 512 * KIB, `${mostQueued} bytes were queued`);
}

test("a flood at a slow handler is slowed, and loses nothing", () => floodSlowHandler());

needs("openssl")("a flood is slowed under TLS too", async () => {
  await using certificate = await makeCertificate();
  await floodSlowHandler({ cert: certificate.cert, key: certificate.key });
});

/** Connects peers that read nothing, and holds them until the server has let go of them all. */
async function stall(
  server: { pid: number; port: number },
  path: string,
  count: number,
  options?: raw.RawOptions,
): Promise<void> {
  using stack = new DisposableStack();
  const peers = Array.from({ length: count }, () => RawPeer.connect(server.port, path, options));
  for (const peer of await Promise.all(peers)) assert.equal(stack.use(peer).status, 101);
  await until(() => connectedSockets(server.pid, server.port) === 0);
}

linux()("1,000 stalled readers leave no descriptor open", async () => {
  await using server = await spawnWs();
  // In waves, because the kernel holds megabytes for each.
  for (let wave = 0; wave < 20; wave++) await stall(server, "/firehose", 50);
});

linux()("peers that answer no ping leave no descriptor open", async () => {
  await using server = await spawnWs();
  await stall(server, "/pinged", 400);
});

linux("openssl")("stalled readers leave no descriptor open under TLS", async () => {
  await using certificate = await makeCertificate();
  await using server = await spawnWs(certificate.cert, certificate.key);
  await stall(server, "/firehose", 10, { ca: certificate.cert });
  assert(peakBytes(server.pid) < 400e6, "sends did not wait");
});

needs("openssl")(
  "under TLS, HTTP is served, and a client's close is answered cleanly",
  async () => {
    await using certificate = await makeCertificate();
    const { cert, key } = certificate;
    const app = new App({ logger, closeTimeout: false }).websocket("/", echo)
      .get("/page", (conn) => new Response(conn.url.protocol.padEnd(MIB)));
    await using server = serveWs(app, { cert, key });
    using client = Deno.createHttpClient({ caCerts: [cert] });
    const response = await fetch(`https://localhost:${server.port}/page`, { client });
    assert.equal(await response.text(), "https:".padEnd(MIB));

    using peer = await RawPeer.connect(server.port, "/", { ca: cert });
    await peer.write(raw.closeFrame(4001, "bye"));
    assert.deepEqual(await peer.readToClose(), { code: 4001, reason: "bye", messages: [] });
    await until(() => app.stats().connections === 0);
    assert.equal(await peer.read(), null);
  },
);

test("progress on one very large message shows in buffered", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  using client = await Deno.connect({ port: listener.addr.port });
  using conn = await listener.accept();
  const seen: number[] = [];
  const writer = new Writer(conn, {
    wrote: () => seen.push(writer.buffered),
    broke: assert.fail,
  });
  writer.add(new Uint8Array(32 * MIB));
  const buffer = new Uint8Array(MIB);
  for (let read = 0; read < 32 * MIB;) read += (await client.read(buffer))!;
  await until(() => writer.buffered === 0);
  assert(seen.length > 2, `buffered fell in ${seen.length} steps`);
  assert.deepEqual(seen, seen.toSorted((a, b) => b - a));
});

test("a turn's broadcasts are framed once, and take one write a socket", async () => {
  const shared = new Frame("a".repeat(100));
  assert.equal(encode(shared), encode(shared));
  const compressor = new Compressor(1, new Log(logger));
  assert.equal(compressor.encode(shared, 15), compressor.encode(shared, 15));

  const room = new Hub().room("all");
  const app = new App({ logger }).websocket("/", async (ws) => {
    await ws.accept();
    await room.join(ws);
    await ws.sendText("in");
    await ws.closed;
  });
  await using server = serveWs(app);
  using a = await RawPeer.connect(server.port, "/");
  using b = await RawPeer.connect(server.port, "/");
  for (const peer of [a, b]) await peer.read();

  const { wrote } = Socket.prototype;
  let writes = 0;
  Socket.prototype.wrote = function () {
    writes++;
    wrote.call(this);
  };
  try {
    for (const digit of "0123456789") await room.publish(digit);
    for (const digit of "0123456789") {
      for (const peer of [a, b]) assert.equal((await peer.read())!.text, digit);
    }
  } finally {
    Socket.prototype.wrote = wrote;
  }
  assert.equal(writes, 2);
});

test("a broadcast reaches more members than one turn writes to", async () => {
  const room = new Hub().room("all");
  const app = new App({ logger }).websocket("/", async (ws) => {
    await ws.accept();
    await room.join(ws);
    await ws.sendText("in");
    await ws.closed;
  });
  await using server = serveWs(app);
  using stack = new DisposableStack();
  const peers = [];
  for (let i = 0; i < 250; i++) peers.push(stack.use(await RawPeer.connect(server.port, "/")));
  for (const peer of peers) await peer.read();
  await room.publish("one");
  await room.publish("two");
  for (const peer of peers) {
    assert.deepEqual([(await peer.read())!.text, (await peer.read())!.text], ["one", "two"]);
  }
});

test("messages of every header size survive any split into packets", async () => {
  await using server = serveWs(new App({ logger }).websocket("/", echo));
  using peer = await RawPeer.connect(server.port, "/");
  const messages = [0, 1, 125, 126, 511, 512, 8192, 65535, 65536, 300_000]
    .map((size) => new Uint8Array(size).map((_, i) => i * 7 + size));
  const bytes = raw.concat(messages.map((message) => frame(raw.BINARY, message)));
  for (let at = 0, step = 1; at < bytes.length; at += step, step = Math.ceil(step * 1.3)) {
    await peer.write(bytes.subarray(at, at + step));
    await sleep(0);
  }
  for (const message of messages) assert.deepEqual((await peer.read())!.payload, message);
});

test("reusing the read buffer never damages a message, a fragment or a pong", async () => {
  await using server = serveWs(new App({ logger }).websocket("/", echo));
  for (let seed = 1; seed <= 10; seed++) {
    const random = new Random(seed);
    using peer = await RawPeer.connect(server.port, "/");
    const sent = { messages: [] as Uint8Array[], pings: [] as Uint8Array[] };
    for (let i = 0; i < 40; i++) {
      const isPing = random.int(4) === 0;
      const size = random.int(isPing || random.int(3) ? 126 : 1500);
      const payload = new Uint8Array(size).map((_, at) => at * 7 + i);
      (isPing ? sent.pings : sent.messages).push(payload);
      const bytes = isPing || i < 30
        ? clientFrame(payload, isPing ? raw.PING : raw.BINARY)
        : raw.concat([
          frame(raw.BINARY, payload.subarray(0, size >> 1), false),
          frame(raw.CONTINUATION, payload.subarray(size >> 1)),
        ]);
      const cut = random.int(2) ? random.int(bytes.length) : 0;
      await peer.write(bytes.subarray(0, cut));
      if (cut > 0) await sleep(0);
      await peer.write(bytes.subarray(cut));
      if (random.int(2)) await sleep(0);
    }
    const got: typeof sent = { messages: [], pings: [] };
    for (let i = 0; i < 40; i++) {
      const { opcode, payload } = (await peer.read())!;
      (opcode === raw.PONG ? got.pings : got.messages).push(payload);
    }
    assert.deepEqual(got, sent, `seed ${seed}`);
  }
});

test("received bytes own their buffer, and sent bytes may be reused at once", async () => {
  const app = new App({ logger }).websocket("/", async (ws) => {
    await ws.accept();
    const bytes = await ws.receiveBytes();
    await ws.sendJson([bytes.constructor.name, bytes.buffer.byteLength]);
    ws.sendBytes(bytes);
    bytes.fill(0);
  });
  await using server = serveWs(app);
  using peer = await RawPeer.connect(server.port, "/");
  await peer.send(Uint8Array.of(1, 2, 3));
  const { messages } = await peer.closeInTurn();
  assert.equal(messages[0].text, '["Uint8Array",3]');
  assert.deepEqual([...messages[1].payload], [1, 2, 3]);
});

test("a burst of pings is answered in order", async () => {
  await using server = serveWs(new App({ logger }).websocket("/", echo));
  using peer = await RawPeer.connect(server.port, "/");
  await peer.write(
    raw.concat(Array.from({ length: 70 }, (_, i) => frame(raw.PING, Uint8Array.of(i)))),
  );
  for (let i = 0; i < 70; i++) {
    const { opcode, payload } = (await peer.read())!;
    assert.deepEqual([opcode, ...payload], [raw.PONG, i]);
  }
});

test("pings from a peer that does not read share a pong", async () => {
  const count = 200_000;
  await using server = serveWs(new App({ logger }).websocket("/", echo));
  using peer = await RawPeer.connect(server.port, "/");
  await peer.write(raw.concat(Array(count).fill(frame(raw.PING, new Uint8Array(125)))));
  await peer.write(frame(raw.PING, "last"));
  let pongs = 1;
  while ((await peer.read())!.payload.length !== 4) pongs++;
  assert(pongs < count / 2, `${pongs} pongs were queued`);
});

for (
  const [fault, bytes, code] of [
    ["an unmasked frame", Uint8Array.of(0x81, 0), 1002],
    ["an unknown opcode", frame(3), 1002],
    ["a compressed frame that was not agreed", frame(0x40 | raw.TEXT, "x"), 1002],
    ["invalid UTF-8", frame(raw.TEXT, Uint8Array.of(0xff)), 1007],
  ] as const
) {
  test(`${fault} gets ${code}, and the handler sees 1006 with the cause`, async () => {
    const ended = Promise.withResolvers<Close>();
    const app = new App({ logger }).websocket("/", async (ws) => {
      await ws.accept();
      ended.resolve(await ws.closed);
    });
    await using server = serveWs(app);
    using peer = await RawPeer.connect(server.port, "/");
    await peer.write(bytes);
    assert.equal((await peer.readToClose()).code, code);
    const close = await ended.promise;
    assert.equal(close.code, 1006);
    assert.match(close.reason, /^Invalid WebSocket frame/);
  });
}

for (const code of [1008, 1009]) {
  test(`a client's own close with ${code} is answered`, async () => {
    await using server = serveWs(new App({ logger }).websocket("/", echo));
    using peer = await RawPeer.connect(server.port, "/");
    await peer.write(raw.closeFrame(code));
    assert.equal((await peer.readToClose()).code, code);
    assert.equal(await peer.read(), null);
  });
}

test("a wrong option or a port in use throws at once", async () => {
  const app = new App({ logger });
  assert.throws(() => serveWs(app, { compression: "yes" as never }), /"compression"/);
  assert.throws(() => serveWs(app, { compression: { threshold: -1 } }), /compression\.threshold/);
  assert.throws(() => serveWs(app, { compression: { level: 1 } as never }), /"level"/);
  for (const name of ["maxBodyBytes", "bodyTimeout", "reusePort"]) {
    assert.throws(() => serveWs(app, { [name]: 0 }), new RegExp(`"${name}"`));
  }
  assert.throws(() => serveWs(app, { cert: "not PEM", key: "not PEM" }));
  await using server = serveWs(app);
  assert.throws(() => serveWs(app, { port: server.port }), Deno.errors.AddrInUse);
});

linux("openssl")("without Deno's internal operations, sockets are served and dropped", async () => {
  await using certificate = await makeCertificate();
  const script = new URL("./public_server.ts", import.meta.url);
  for (const tls of [[], [certificate.cert, certificate.key]]) {
    await using server = await startServer(denoRun(script, ...tls));
    const options = { ca: tls[0] };
    using peer = await RawPeer.connect(server.port, "/sink", options);
    for (const size of [1, MIB]) {
      await peer.send(new Uint8Array(size));
      assert.equal((await peer.read())!.text, "taken");
    }
    await peer.write(raw.closeFrame(4001));
    assert.equal((await peer.readToClose()).code, 4001);
    assert.equal(await peer.read(), null);
    await stall(server, "/firehose", 5, options);
  }
});

test("a socket that always has more to read lets the event loop turn", async () => {
  let reads = 0;
  const socket = new Socket({
    read: (room) => Promise.resolve(++reads < 100 ? room.length : null),
    write: () => assert.fail(),
    closeWrite: assert.fail,
    close() {},
  });
  const ended = new Promise<void>((ended) => {
    socket.user = { received: (_bytes, _start, end) => end, ended, closed() {} };
  });
  await new Promise((resolve) => setImmediate(resolve));
  const { bytesRead } = socket;
  await ended;
  socket.destroy();
  assert(bytesRead > 0 && bytesRead < MIB, `${bytesRead} bytes were read in one turn`);
});

test("large messages in borrowed buffers reach each of many clients intact", async () => {
  await using server = serveWs(new App({ logger }).websocket("/", echo));
  await Promise.all(Array.from({ length: 8 }, async (_, seed) => {
    const random = new Random(seed);
    using peer = await RawPeer.connect(server.port, "/");
    for (let round = 0; round < 10; round++) {
      const sent = Array.from(
        { length: 1 + random.int(3) },
        () =>
          new Uint8Array(random.pick([5, 16 * KIB, 128 * KIB - 10, 128 * KIB - 9])).fill(
            random.int(256),
          ),
      );
      await peer.write(raw.concat(sent.map((bytes) => clientFrame(bytes))));
      for (const bytes of sent) assert.deepEqual((await peer.read())!.payload, bytes);
    }
  }));
});

test("what a paused socket has read is delivered when its link breaks", async () => {
  const got = Promise.withResolvers<unknown>();
  const app = new App({ logger, maxInboxBytes: 1, pingInterval: 100 });
  app.websocket("/", async (ws) => {
    await ws.accept();
    got.resolve([(await ws.closed).code, ...await Array.fromAsync(ws.iterText())]);
  });
  await using server = serveWs(app);
  using peer = await RawPeer.connect(server.port, "/");
  await peer.send("one");
  await until(() => app.stats().queuedBytes > 0);
  await peer.write(raw.concat([frame(raw.TEXT, "two"), raw.closeFrame(4000)]));
  peer.drop();
  assert.deepEqual(await got.promise, [4000, "one", "two"]);
});

needs("openssl")(
  "a message that arrives steadily is a sign of life, and a trickle is not",
  async () => {
    await using certificate = await makeCertificate();
    /** Sends one frame in 100 steps, for four ping intervals, and returns the size that arrived. */
    async function sendSlowly(step: number, tls?: { cert: string; key: string }) {
      const app = new App({ logger, pingInterval: 500 }).websocket("/", echo);
      await using server = serveWs(app, tls);
      // Under TLS the frame is one record, of which nothing can be read before its end.
      using link = await RawTls.open(server.port, "/", tls?.cert);
      const bytes = await link.encrypt(frame(raw.BINARY, new Uint8Array(100 * step)));
      for (let at = 0; at < bytes.length; await sleep(20)) {
        await link.write(bytes.subarray(at, at += step)).catch(() => {});
      }
      await until(() => app.stats().messages.received > 0 || app.stats().connections === 0);
      link[Symbol.dispose]();
      return app.stats().bytes.received;
    }
    const tls = { cert: certificate.cert, key: certificate.key };
    const sizes = await Promise.all([sendSlowly(150), sendSlowly(150, tls), sendSlowly(2)]);
    assert.deepEqual(sizes, [15_000, 15_000, 0]);
  },
);

linux("openssl")("what follows the end of TLS is not kept", async () => {
  await using certificate = await makeCertificate();
  await using server = await spawnWs(certificate.cert, certificate.key);
  using link = await RawTls.open(server.port, "/stalled", certificate.cert);
  await link.write(await link.encrypt(null));
  const before = peakBytes(server.pid);
  const junk = new Uint8Array(MIB).fill(0x17);
  for (let i = 0; i < 200; i++) await link.write(junk);
  assert(peakBytes(server.pid) - before < 100e6, "the server kept it");
});

test("a client that breaks the protocol in a long message still gets all, and the code", async () => {
  const app = new App({ logger }).websocket("/", echo);
  await using server = serveWs(app);
  using peer = await RawPeer.connect(server.port, "/");
  await peer.send(new Uint8Array(MIB));
  await until(() => app.stats().messages.sent === 1);
  assert(await peer.write(frame(raw.TEXT, new Uint8Array(MIB).fill(0xff))));
  const { code, messages } = await peer.closeInTurn();
  assert.deepEqual([code, messages[0].payload.length], [1007, MIB]);
});
