/** A node to be killed, with a running job and an owned entry. Arguments: Redis's URL, the lease. */

import { App, Hub } from "../../mod.ts";
import { redisBroker } from "../../src/brokers/redis/mod.ts";
import { connect } from "../../src/testing/mod.ts";

const [url, lease] = Deno.args;
const hub = new Hub({ broker: redisBroker({ url, lease: Number(lease), timeout: 20_000 }) });

await hub.job("j").start(async function* () {
  yield* [1, 2, 3];
  await new Promise(() => {});
});

const app = new App();
app.websocket("/", async (ws) => {
  await ws.accept();
  await hub.map("m").set("owned", 1, { owner: ws });
  await hub.map("m").set("plain", 2);
  await ws.closed;
});
await connect(app, "/");
const onListen = ({ port }: Deno.NetAddr) => console.log(`Listening on http://127.0.0.1:${port}/`);
Deno.serve({ hostname: "127.0.0.1", port: 0, onListen }, app.fetch);
