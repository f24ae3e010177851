import assert from "node:assert/strict";
import { frame, PONG } from "../support/raw_peer.ts";
import { onEachEngine, Rig, sleep, stopwatch } from "./rig.ts";

onEachEngine("idleTimeout: messages put it off, and pongs do not", async (engine) => {
  await using rig = await Rig.start(engine, { idleTimeout: 400 });
  const peer = await rig.connect();
  let took = stopwatch();
  for (let i = 0; i < 4; i++) {
    await sleep(150);
    took = stopwatch();
    await peer.send("awake");
    assert.equal((await peer.read())?.text, "awake");
  }
  const pongs = setInterval(() => peer.write(frame(PONG)), 50);
  const { code, reason } = await peer.closeInTurn();
  clearInterval(pongs);
  took(400);
  assert.deepEqual([code, reason], [1000, "Inactivity timeout"]);
  rig.logged(/^warn .*code=1000 .*cause="idleTimeout: /);
});
