/** A server process for the cluster tests. Arguments: the Redis URL and the lease. */

import { App, Hub, queryParam } from "../../../mod.ts";
import { redisBroker } from "../../../src/brokers/redis/mod.ts";

const quiet = { debug() {}, info() {}, warn() {}, error: console.error };
const [url, lease] = Deno.args;
const hub = new Hub({
  broker: redisBroker({ url, lease: Number(lease), timeout: 20_000, logger: quiet }),
  history: { size: 20_000 },
});
const room = hub.room("r");
const app = new App();

app.websocket("/", { deps: { id: queryParam("id") } }, async (ws, { id }) => {
  await ws.accept();
  await room.join(ws, { id });
  await ws.sendText("joined");
  for await (const text of ws.iterText()) await room.publish(text);
});

Deno.serve(
  { hostname: "127.0.0.1", port: 0, onListen: ({ port }) => console.log(port) },
  app.fetch,
);
