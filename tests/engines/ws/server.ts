/** The `ws` engine in a process of its own, whose memory and descriptors a test can read. */

import { App } from "@hawser/hawser";
import { serve } from "@hawser/hawser/ws";

const quiet = () => {};
const app = new App({ logger: { debug: quiet, info: quiet, warn: quiet, error: console.error } });
const chunk = new Uint8Array(256 * 1024);

app.websocket("/sink", { maxMessageBytes: 1024 * 1024, closeTimeout: 60_000 }, async (ws) => {
  await ws.accept();
  for await (const _ of ws) await ws.sendText("taken");
});
app.websocket("/firehose", { sendTimeout: 40, closeTimeout: 40 }, async (ws) => {
  await ws.accept();
  while (true) await ws.sendBytes(chunk);
});
app.websocket("/large", async (ws) => {
  await ws.accept();
  await ws.sendBytes(chunk);
});
app.websocket("/stalled", { closeTimeout: 60_000 }, async (ws) => {
  await ws.accept();
  while (true) await ws.sendBytes(chunk);
});
app.websocket("/pinged", { pingInterval: 500 }, async (ws) => {
  await ws.accept();
  await ws.closed;
});

const [cert, key] = Deno.args;
console.log(serve(app, { hostname: "127.0.0.1", port: 0, compression: true, cert, key }).addr.port);
