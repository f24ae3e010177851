/** A node to be killed. Its job gives three items and hangs. Arguments: Redis's URL, the lease. */

import { Hub } from "../../mod.ts";
import { redisBroker } from "../../src/brokers/redis/mod.ts";
import { createApp } from "./app.ts";

const [url, lease] = Deno.args;
const hub = new Hub({ broker: redisBroker({ url, lease: Number(lease), timeout: 20_000 }) });
const app = createApp(hub, async function* () {
  yield* [1, 2, 3];
  await new Promise(() => {});
});
const onListen = ({ port }: Deno.NetAddr) => console.log(`Listening on http://127.0.0.1:${port}/`);
Deno.serve({ hostname: "127.0.0.1", port: 0, onListen }, app.fetch);
