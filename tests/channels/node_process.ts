/** One node of the test on many nodes: `deno run -A node_process.ts REDIS_URL`. Prints its port. */

import { App, broadcaster, channel, contract, Hub, serve } from "@hawser/hawser";
import { z } from "npm:zod@4.6.7";

export const numbers = contract({
  calls: { publish: { input: z.number() } },
  events: { n: z.number() },
});

if (import.meta.main) {
  const { redisBroker } = await import("@hawser/hawser/redis");
  const broker = redisBroker({ url: Deno.args[0] });
  const hub = new Hub({ broker, history: { size: 20_000 }, keys: { size: 20_000 } });
  const room = hub.room("numbers");
  const app = new App().websocket(
    "/",
    channel(numbers, {
      open(peer) {
        const id = peer.ws.queryParams.get("id");
        return peer.join(room, id ? { id, exclusive: true } : {});
      },
      calls: { publish: (n) => broadcaster(numbers, room).emit("n", n, { key: String(n) }) },
    }),
  );
  console.log(serve(app, { hostname: "127.0.0.1", port: 0 }).addr.port);
}
