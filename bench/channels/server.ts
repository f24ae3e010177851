import { App, broadcaster, channel, Hub, serve, withCursor } from "@hawser/hawser";
import { bench } from "./contract.ts";

// History is on, so these events can be resumed. Socket.IO's recovery is left off, which is faster.
const hub = new Hub({ history: { size: 1000 } });
const [room, map] = [hub.room("room"), hub.map("map")];
let version = 0;
const events = broadcaster(bench, room);

const app = new App();
app.websocket(
  "/",
  channel(bench, {
    open: (peer) => peer.join(room),
    calls: {
      echo: (line) => line,
      burst({ name, text, count }) {
        for (let i = 0; i < count; i++) events.emit("said", { name, text });
      },
      change({ text, count }) {
        for (let i = 0; i < count; i++) map.set(`${i}`, { name: `user-${++version}`, text });
      },
    },
    streams: {
      async *lines({ name, text, count }) {
        for (let i = 0; i < count; i++) yield withCursor(`${i}`, { name, text });
      },
    },
    maps: { latest: () => map },
  }),
);

const engine = Deno.args[0] === "ws" ? await import("@hawser/hawser/ws") : { serve };
const server = await engine.serve(app, { hostname: "127.0.0.1", port: 0 });
console.log(server.addr.port);
