import assert from "node:assert/strict";
import type { Connection } from "../../mod.ts";
import { concat, frame, TEXT } from "../support/raw_peer.ts";
import { onEachEngine, Rig, sleep, until } from "./rig.ts";

const burst = (count: number) =>
  concat(Array.from({ length: count }, (_, i) => frame(TEXT, String(i))));

onEachEngine("rateLimit: the whole burst passes, and one more is 1008", async (engine) => {
  await using rig = await Rig.start(engine, { rateLimit: { messages: 20, per: 600_000 } });
  const peer = await rig.connect();
  await peer.write(burst(20));
  for (let i = 0; i < 20; i++) assert.equal((await peer.read())?.text, String(i));
  await peer.send("one more");
  const { code, messages } = await peer.closeInTurn();
  assert.deepEqual([code, messages], [1008, []]);
  rig.logged(/^warn .*code=1008 .*cause="rateLimit: /);
});

onEachEngine("rateLimit: the bucket refills, but not past its size", async (engine) => {
  await using rig = await Rig.start(engine, { rateLimit: { messages: 3, per: 300 } });
  const peer = await rig.connect();
  await peer.write(burst(3));
  await until(() => rig.stats.messages.sent === 3);
  await sleep(600);
  await peer.write(burst(6));
  assert.equal((await peer.closeInTurn()).code, 1008);
  assert(rig.stats.messages.received >= 7);
});

onEachEngine("rateLimit calls a function in place of closing", async (engine) => {
  const onExceeded = (ws: Connection, data: unknown) => ws.sendText(`slow down: ${data}`);
  await using rig = await Rig.start(engine, {
    rateLimit: { messages: 2, per: 600_000, onExceeded },
  });
  const peer = await rig.connect();
  await peer.write(burst(4));
  const answers = [];
  for (let i = 0; i < 4; i++) answers.push((await peer.read())?.text);
  assert.deepEqual(answers.sort(), ["0", "1", "slow down: 2", "slow down: 3"]);
  assert.deepEqual(rig.stats.closes, {});
});

onEachEngine("an error in that function closes with 1011", async (engine) => {
  const onExceeded = () => Promise.reject(new Error("broken"));
  await using rig = await Rig.start(engine, {
    rateLimit: { messages: 1, per: 600_000, onExceeded },
  });
  const peer = await rig.connect();
  await peer.write(burst(2));
  assert.equal((await peer.closeInTurn()).code, 1011);
  rig.logged(/^error .*\n +Error: broken/);
});

onEachEngine("calls of that function cannot pile up without bound", async (engine) => {
  let calls = 0;
  const onExceeded = (ws: Connection) => (calls++, ws.closed);
  await using rig = await Rig.start(engine, {
    rateLimit: { messages: 1, per: 600_000, onExceeded },
  });
  const peer = await rig.connect();
  await peer.write(burst(20_000));
  assert.equal((await peer.closeInTurn()).code, 1008);
  assert(calls < 19_000);
});
