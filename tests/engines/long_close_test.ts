import assert from "node:assert/strict";
import { App } from "../../mod.ts";
import { recorder } from "../gateway/rig.ts";
import { engines } from "../support/engines.ts";
import { needs } from "../support/needs.ts";
import { CLOSE, frame, parseClose, RawPeer } from "../support/raw_peer.ts";

const reason = "a".repeat(200);

for (const engine of engines) {
  needs()(`a close frame of over 125 bytes fares as limits.md says [${engine.name}]`, async () => {
    const app = new App({ logger: recorder([]) });
    app.websocket("/", (ws) => ws.accept().then(() => ws.closed));
    await using server = await engine.serve(app);
    using peer = await RawPeer.connect(server.port, "/");
    await peer.write(frame(CLOSE, Uint8Array.of(3, 232, ...new TextEncoder().encode(reason))));
    const answer = parseClose((await peer.read())!);
    if (engine.name === "deno") assert.deepEqual(answer, { code: 1000, reason });
    else assert.equal(answer.code, 1002);
  });
}
