import assert from "node:assert/strict";
import { needs } from "../support/needs.ts";
import { output, startExample } from "../support/program.ts";
import { RawPeer } from "../support/raw_peer.ts";

const test = needs();

// In a process of its own, because y-websocket leaves a timer behind each socket that it closes.
test("yjs: real clients share edits, offline ones too, and see each other", async () => {
  await using program = await startExample("yjs.ts");
  const url = `ws://127.0.0.1:${program.port}/yjs`;
  const { stdout } = await output(Deno.execPath(), [
    "run",
    "-A",
    "tests/examples/yjs_clients.ts",
    url,
  ]);
  assert.deepEqual(stdout.trim().split("\n"), [
    "a latecomer reads: one",
    "a latecomer sees: first",
    "after an offline edit: zero one two",
    "after a leave: 1 here",
    "another document has 0 characters",
    "an unknown document closes with 4404",
  ]);
  const { code, stderr } = await program.stop("SIGTERM");
  assert.equal(code, 0);
  assert.doesNotMatch(stderr, /hawser/);
});

test("yjs: awareness is echoed to its sender, and a broken message closes with 1007", async () => {
  await using program = await startExample("yjs.ts");
  const awareness = Uint8Array.of(1, 6, 1, 7, 1, 2, ...new TextEncoder().encode("{}"));
  for (const broken of [[], [0, 9], [0, 2, 3, 255, 255, 255], [1, 5, 1, 7, 1, 1, 123]]) {
    using peer = await RawPeer.connect(program.port, "/yjs/notes");
    await peer.read(); // The server's first step of the sync.
    await peer.send(awareness);
    assert.deepEqual([...(await peer.read())!.payload], [...awareness]);
    await peer.send(Uint8Array.from(broken));
    assert.equal((await peer.readToClose()).code, 1007, String(broken));
  }
});
