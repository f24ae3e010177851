import assert from "node:assert/strict";
import { BINARY, frame, PING, PONG } from "../support/raw_peer.ts";
import { firehose, MIB, onEachEngine, Rig, sleep, stopwatch } from "./rig.ts";

onEachEngine("a peer that ignores pings gives one disconnect, on time", async (engine) => {
  await using rig = await Rig.start(engine, { pingInterval: 300 });
  const took = stopwatch();
  const peer = await rig.connect();
  assert.equal((await peer.read())?.opcode, PING);
  took(300);
  const close = await rig.ended();
  took(600);
  assert.equal(close?.code, 1006);
  assert.match(close.reason, /pingInterval/);
  while (await peer.read());
  assert.deepEqual([rig.stats.closes, rig.teardowns.length], [{ 1006: 1 }, 1]);
  rig.logged(/^warn .*code=1006 .*cause="pingInterval: /);
});

onEachEngine("a silent peer that answers pings late but in time stays", async (engine) => {
  await using rig = await Rig.start(engine, { pingInterval: 300 });
  const peer = await rig.connect();
  for (let i = 0; i < 3; i++) {
    const ping = await peer.read();
    assert.equal(ping?.opcode, PING);
    await sleep(100);
    await peer.write(frame(PONG, ping.payload));
  }
  assert.deepEqual(rig.stats.closes, {});
});

onEachEngine("pingInterval: false sends no ping, but answers one", async (engine) => {
  await using rig = await Rig.start(engine, { pingInterval: false });
  const peer = await rig.connect();
  await sleep(100);
  await peer.write(frame(PING, "é"));
  const pong = await peer.read();
  assert.deepEqual([pong?.opcode, pong?.payload.length], [PONG, 2]);
});

onEachEngine("a stalled reader is ended though no ping can reach it", async (engine) => {
  const limits = { pingInterval: 300, sendTimeout: 900, closeTimeout: 100 };
  await using rig = await Rig.start(engine, limits, firehose);
  await rig.connect();
  // Deno's ping timer never fires behind a full buffer, which leaves it to sendTimeout.
  assert.equal((await rig.ended())?.code, engine.name === "deno" ? 1013 : 1006);
});

onEachEngine("a ping behind one large message does not end its reader", async (engine) => {
  await using rig = await Rig.start(engine, { pingInterval: 600 }, async (ws) => {
    await ws.accept();
    await ws.sendBytes(new Uint8Array(32 * MIB));
    await ws.sendText(await ws.receiveText());
  });
  const peer = await rig.connect();
  peer.readRate = 8000;
  const hurry = sleep(1400).then(() => peer.readRate = Infinity);
  assert.equal((await peer.read())?.opcode, BINARY);
  await hurry;
  await peer.send("done");
  assert.equal((await peer.closeInTurn()).messages[0]?.text, "done");
});
