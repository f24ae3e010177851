/** The client as a bundler and as Node see it. */

import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { App, broadcaster, channel, contract, Hub } from "@hawser/hawser";
import { z } from "npm:zod@4.6.7";
import { engines } from "../support/engines.ts";
import { needs } from "../support/needs.ts";

async function output(program: string, ...args: string[]): Promise<string> {
  const signal = AbortSignal.timeout(120_000);
  const { success, stdout, stderr } = await new Deno.Command(program, { args, signal }).output();
  assert(success, new TextDecoder().decode(stderr));
  return new TextDecoder().decode(stdout);
}

function bundle(): Promise<string> {
  const entry = import.meta.resolve("@hawser/hawser/client");
  return output(Deno.execPath(), "bundle", "--minify", "--platform=browser", entry);
}

needs()(
  "the client is under 8 KB minified and gzipped, and needs no runtime's own API",
  async () => {
    const code = await bundle();
    const size = gzipSync(code).length;
    assert(size > 1000 && size < 8000, `${size} bytes`);
    assert.doesNotMatch(code, /\bimport\b|\bDeno\b|\bprocess\b|\bwindow\b/);
  },
);

needs("node")(
  "on Node the client calls, reconnects, resumes and lets the process end",
  async () => {
    const api = contract({ calls: { kick: {} }, events: { n: z.number() } });
    await using hub = new Hub({ history: {} });
    const room = hub.room("a");
    const app = new App().websocket(
      "/",
      channel(api, {
        open: (peer) => peer.join(room),
        calls: {
          async kick(_, peer) {
            peer.ws.close(1012);
            await broadcaster(api, room).emit("n", 7);
          },
        },
      }),
    );
    await using server = await engines[0].serve(app);
    const closed = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    closed.close();
    const script = `
    const { connect } = await import("data:text/javascript;base64,${btoa(await bundle())}");
    const ports = [${closed.addr.port}];
    const url = () => "ws://127.0.0.1:" + (ports.pop() ?? ${server.port});
    const client = connect(url, undefined, { minDelay: 1 });
    console.log(await client.call("kick").catch((error) => error.outcome));
    for await (const n of client.events("n")) {
      console.log(String(n));
      await client[Symbol.asyncDispose]();
    }`;
    // Node 20 has its WebSocket behind a flag.
    const flags = (await output("node", "-p", "typeof WebSocket")).includes("undefined")
      ? ["--experimental-websocket"]
      : [];
    assert.equal(
      await output("node", ...flags, "--input-type=module", "-e", script),
      "unknown\n7\n",
    );
  },
);
