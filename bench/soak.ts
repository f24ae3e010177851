/**
 * Ends many connections in every way, and checks that nothing is left behind. Then checks that ten
 * times the load costs about ten times as much. Exits with 1 if a check fails.
 *
 *     deno task bench:soak [--connections 50000] [--engine deno]
 */

import assert from "node:assert/strict";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { getHeapSpaceStatistics } from "node:v8";
import { App, type Connection, dependency, HttpException, type Stats } from "../mod.ts";
import { engines } from "../tests/support/engines.ts";
import { closeFrame, concat, frame, RawPeer, TEXT } from "../tests/support/raw_peer.ts";
import {
  denoRun,
  openDescriptors,
  residentBytes,
  type ServerProcess,
  startServer,
} from "./lib/process.ts";
import { median } from "./lib/stats.ts";
import { figure, table } from "./lib/table.ts";

const ROUNDS = 10;
const AT_ONCE = 200;
/** Short, because Deno keeps a dropped socket until its next ping is due. */
const PING_INTERVAL = 2000;
/** Between the second round and the last. Anything kept for each connection is over this. */
const MAX_GROWTH = 512 * 1024;
/** "About ten times", with room for noise. Quadratic cost would show as a hundred. */
const MAX_RATIO = 15;

const { values: args } = parseArgs({
  args: Deno.args,
  options: {
    connections: { type: "string", default: "50000" },
    engine: { type: "string", default: "deno" },
    serve: { type: "boolean" },
  },
});
const engine = engines.find(({ name }) => name === args.engine);
if (!engine) throw new TypeError(`Cannot use --engine ${args.engine}: there is no such engine`);
const connections = Number(args.connections);
if (!(connections >= 1000)) throw new RangeError("Cannot use --connections: give at least 1000");

// The server, in a process of its own.

interface Probe extends Stats {
  /** Dependencies that have not been torn down. */
  held: number;
  /** Milliseconds, without those spent on weighing. */
  cpu: number;
}

declare const gc: () => void;

function makeApp(): App {
  let held = 0, weighing = 0;
  const cpu = () => (process.cpuUsage().user + process.cpuUsage().system) / 1000;
  function weigh(): number {
    const start = cpu();
    gc();
    gc();
    weighing += cpu() - start;
    // Compiled code goes on growing, by half a megabyte or so, as rarer paths become hot.
    const data = getHeapSpaceStatistics().filter((space) => !/code|trusted/.test(space.space_name));
    return data.reduce((sum, space) => sum + space.space_used_size, Deno.memoryUsage().external);
  }
  const resource = dependency(async function* () {
    held++;
    try {
      yield;
    } finally {
      held--;
    }
  });
  async function echo(ws: Connection): Promise<void> {
    await ws.accept();
    for await (const value of ws.iterJson()) await ws.sendJson(value);
  }
  async function deaf(ws: Connection): Promise<void> {
    await ws.accept();
    await ws.closed;
    for await (const _ of ws);
  }
  async function firehose(ws: Connection): Promise<void> {
    await ws.accept();
    while (true) await ws.sendBytes(new Uint8Array(64 * 1024));
  }
  const quiet = () => {};
  const app = new App({
    logger: { debug: quiet, info: quiet, warn: quiet, error: quiet },
    pingInterval: PING_INTERVAL,
    maxConnections: 100_000,
    maxConnectionsPerClient: 100_000,
  });
  const guards = [resource];
  app.get("/probe", () => Response.json({ ...app.stats(), held, cpu: cpu() - weighing }));
  app.get("/weigh", () => Response.json(weigh()));
  app.websocket(
    "/echo",
    { guards, maxMessageBytes: 100, rateLimit: { messages: 2, per: 60_000 } },
    echo,
  );
  app.websocket("/idle", { guards, idleTimeout: 20 }, echo);
  app.websocket("/pings", { guards, pingInterval: 20 }, echo);
  app.websocket("/returns", { guards, closeTimeout: 20 }, (ws) => ws.accept());
  app.websocket("/throws", { guards }, async (ws) => {
    await ws.accept();
    ws.spawn(() => Promise.reject(new Error("on purpose")));
    await ws.receive();
  });
  for (const denyWith of ["response", "close"] as const) {
    app.websocket(`/denies/${denyWith}`, { guards, denyWith }, () => {
      throw new HttpException(401);
    });
  }
  app.websocket("/hangs", { guards, handshakeTimeout: 20 }, () => new Promise(quiet));
  app.websocket("/late", { guards }, (ws) => sleep(20).then(() => echo(ws)));
  app.websocket("/unread", { guards, maxInboxBytes: 200 }, async (ws) => {
    await ws.accept();
    // An engine that can pause does not close for this limit.
    await sleep(20).then(() => ws.close(1013));
  });
  app.websocket("/stall", { guards, sendTimeout: 100 }, firehose);
  app.websocket("/overflow", { guards, highWaterBytes: false, maxOutboxBytes: 1 }, firehose);
  app.websocket("/inbox", { guards, maxInboxBytes: false, pingInterval: false }, deaf);
  app.websocket(
    "/outbox/:count",
    { guards, maxOutboxBytes: false, pingInterval: false },
    async (ws) => {
      const before = weigh();
      // Until the socket opens, every send is queued.
      ws.accept();
      for (let i = Number(ws.pathParams.count); i > 0; i--) ws.sendText(`message ${i}`);
      await ws.close(1000, String(weigh() - before));
    },
  );
  return app;
}

// The clients.

function start(): Promise<ServerProcess> {
  const command = denoRun(new URL(import.meta.url), "--serve", "--engine", args.engine);
  return startServer(command.toSpliced(2, 0, "--v8-flags=--expose-gc"));
}

async function ask<T>({ port }: ServerProcess, path: string): Promise<T> {
  return await (await fetch(`http://127.0.0.1:${port}${path}`)).json();
}

/** Probes until `done`, for ten seconds at most. */
async function settle(server: ServerProcess, done = isAtZero): Promise<Probe> {
  for (let tries = 0;; tries++) {
    const probe = await ask<Probe>(server, "/probe");
    if (done(probe) || tries === 200) return probe;
    await sleep(50);
  }
}

function isAtZero({ connections, queuedBytes, held }: Probe): boolean {
  return connections === 0 && queuedBytes === 0 && held === 0;
}

async function inParallel(count: number, run: (i: number) => Promise<unknown>): Promise<void> {
  let next = 0;
  await Promise.all(Array.from({ length: AT_ONCE }, async () => {
    while (next < count) await run(next++);
  }));
}

type Ending = [path: string, act: (peer: RawPeer) => Promise<unknown>];

function closedAfter(...texts: string[]): Ending[1] {
  return async (peer) => {
    await peer.write(concat(texts.map((text) => frame(TEXT, text))));
    await peer.closeInTurn();
  };
}

const nothing = () => Promise.resolve();
const ENDINGS: Ending[] = [
  ["/echo", (peer) => peer.write(closeFrame(4000)).then(() => peer.readToClose())],
  ["/echo", (peer) => peer.send("1").then(() => peer.read())], // drops the link
  ["/echo", closedAfter("x".repeat(101))],
  ["/echo", closedAfter("not JSON")],
  ["/echo", closedAfter("1", "2", "3")],
  ["/idle", closedAfter()],
  ["/pings", (peer) => peer.readToClose()],
  ["/returns", closedAfter()],
  ["/returns", (peer) => peer.readToClose().then(() => sleep(40))], // never answers
  ["/throws", closedAfter()],
  ["/unread", closedAfter("1", "2", "3")],
  ["/denies/close", closedAfter()],
  ["/denies/response", nothing],
  ["/hangs", nothing],
  ["/nowhere", nothing],
  ["/late", nothing], // leaves during the handshake
  ["/overflow", closedAfter()],
];
/** It moves megabytes, so only one connection in 500 ends this way. */
const STALL: Ending = ["/stall", () => sleep(600)];

async function end(port: number, [path, act]: Ending): Promise<void> {
  using peer = await RawPeer.request(port, path);
  await (path === "/late" ? sleep(5) : peer.readHead());
  await act(peer);
}

const failures: string[] = [];
const megabytes = (bytes: number) => (bytes / 1e6).toFixed(2);

async function soak(): Promise<void> {
  await using server = await start();
  const each = Math.ceil(connections / ROUNDS);
  const heaps = [], descriptors = [], rows = [];
  let probe!: Probe;
  for (let round = 1; round <= ROUNDS; round++) {
    await inParallel(each, (i) => end(server.port, i % 500 ? ENDINGS[i % ENDINGS.length] : STALL));
    probe = await settle(server);
    if (!isAtZero(probe)) failures.push(`the stats are not at zero after round ${round}`);
    await sleep(PING_INTERVAL);
    heaps.push(await ask<number>(server, "/weigh"));
    descriptors.push(openDescriptors(server.pid));
    const counts = [
      round * each,
      probe.connections,
      probe.queuedBytes,
      probe.held,
      descriptors.at(-1),
    ];
    rows.push([
      ...counts.map(String),
      megabytes(heaps.at(-1)!),
      megabytes(residentBytes(server.pid)),
    ]);
  }
  const header = ["Ended", "Open", "Queued", "Held", "Descriptors", "Heap MB", "Resident MB"];
  console.log(table(header, rows));
  console.log(`\nHandshakes: ${JSON.stringify(probe.handshakes)}`);
  console.log(`Closes: ${JSON.stringify(probe.closes)}\n`);
  const growth = heaps.at(-1)! - heaps[1];
  if (growth > MAX_GROWTH) failures.push(`the heap grew by ${megabytes(growth)} MB`);
  if (descriptors.at(-1)! > descriptors[0] + 2) failures.push("descriptors were left open");
}

/** Puts a load on the server, takes it off again, and returns the bytes that it took at its peak. */
type Load = (server: ServerProcess, count: number) => Promise<number>;

const LOADS: [name: string, count: number, load: Load][] = [
  ["Open connections", 1000, async (server, count) => {
    const before = await ask<number>(server, "/weigh");
    using peers = new DisposableStack();
    await inParallel(count, async () => peers.use(await RawPeer.connect(server.port, "/inbox")));
    return await ask<number>(server, "/weigh") - before;
  }],
  ["Messages in an inbox", 20_000, async (server, count) => {
    using peer = await RawPeer.connect(server.port, "/inbox");
    const before = await ask<number>(server, "/weigh");
    const total = (await ask<Probe>(server, "/probe")).messages.received + count;
    await peer.write(concat(Array.from({ length: count }, (_, i) => frame(TEXT, `message ${i}`))));
    assert.equal(
      (await settle(server, (p) => p.messages.received === total)).messages.received,
      total,
    );
    return await ask<number>(server, "/weigh") - before;
  }],
  ["Messages in an outbox", 20_000, async (server, count) => {
    using peer = await RawPeer.connect(server.port, `/outbox/${count}`);
    const { reason, messages } = await peer.closeInTurn();
    assert.equal(messages.length, count);
    return Number(reason);
  }],
];

async function cost(server: ServerProcess, load: Load, count: number): Promise<[number, number]> {
  const times = [], sizes = [];
  for (let i = 0; i < 3; i++) {
    const { cpu } = await settle(server);
    sizes.push(await load(server, count));
    times.push((await settle(server)).cpu - cpu);
  }
  return [median(times), median(sizes)];
}

async function scale(): Promise<void> {
  const rows = [];
  for (const [name, count, load] of LOADS) {
    await using server = await start();
    await load(server, count); // warms up
    const small = await cost(server, load, count), large = await cost(server, load, count * 10);
    const [time, size] = large.map((value, i) => value / small[i]);
    if (!(time <= MAX_RATIO && size <= MAX_RATIO)) failures.push(`"${name}" does not scale`);
    rows.push([
      name,
      `${count} / ${count * 10}`,
      `${figure(small[0])} / ${figure(large[0])}`,
      figure(time),
      `${megabytes(small[1])} / ${megabytes(large[1])}`,
      figure(size),
    ]);
  }
  console.log(table(["Load (median of 3)", "Count", "CPU ms", "Ratio", "Heap MB", "Ratio"], rows));
}

if (args.serve) console.log((await engine.serve(makeApp())).port);
else {
  await soak();
  await scale();
  for (const failure of failures) console.error(`FAILED: ${failure}`);
  Deno.exit(failures.length > 0 ? 1 : 0);
}
