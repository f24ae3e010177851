/** A program for Deno's exporter to watch. It makes traffic, and ends when its input does. */

import { trace } from "@opentelemetry/api";
import { z } from "npm:zod@4.6.7";
import { App, bearerToken, channel, contract, dependency, RpcError } from "../../mod.ts";
import { instrument } from "../../src/otel/mod.ts";
import { engines } from "../support/engines.ts";

const quiet = () => {};
const work = (name: string) => trace.getTracer("subject").startSpan(name).end();
const api = contract({ calls: { add: { input: z.string() }, refuse: {}, crash: {} } });
const user = dependency({ deps: { token: bearerToken() } }, () => work("look up"));

const app = new App({ logger: { debug: quiet, info: quiet, warn: quiet, error: quiet } });
instrument(app, { attributes: { app: "subject" } });
app.websocket(
  "/rooms/:room",
  { deps: { user } },
  channel(api, {
    calls: {
      async add() {
        await Promise.resolve();
        work("store");
      },
      refuse: () => Promise.reject(new RpcError(409, "SECRET")),
      crash: () => Promise.reject(new RangeError("SECRET")),
    },
  }),
);

await using server = await engines.find(({ name }) => name === Deno.args[0])!.serve(app);

function next(socket: WebSocket, type: string): Promise<unknown> {
  return new Promise((resolve) => socket.addEventListener(type, resolve, { once: true }));
}

const base = `ws://127.0.0.1:${server.port}`;
await next(new WebSocket(`${base}/SECRET`), "close");
await next(new WebSocket(`${base}/rooms/SECRET`), "close");
const socket = new WebSocket(`${base}/rooms/SECRET?access_token=SECRET`, {
  headers: { traceparent: `00-${"ab".repeat(16)}-${"cd".repeat(8)}-01` },
});
await next(socket, "open");
for (const method of ["add", "refuse", "crash", "SECRET"]) {
  socket.send(JSON.stringify({ jsonrpc: "2.0", id: 1, method, params: ["SECRET"] }));
  await next(socket, "message");
}
await new Response(Deno.stdin.readable).text();
