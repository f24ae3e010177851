import { Hono } from "npm:hono@4.13.27";
import { upgradeWebSocket } from "npm:hono@4.13.27/deno";
import type { WSContext } from "npm:hono@4.13.27/ws";
import { listen } from "../lib/listen.ts";

const app = new Hono();
const room = new Set<WSContext>();
const echo = upgradeWebSocket(() => ({
  onOpen: (_event, ws) => ws.raw!.binaryType = "arraybuffer",
  onMessage: ({ data }, ws) => ws.send(data as string | ArrayBuffer),
}));

for (let i = 0; i < Number(Deno.args[0] ?? 0); i++) app.get(`/area-${i}/:room`, echo);

app.get("/echo", echo);
app.get(
  "/json",
  upgradeWebSocket(() => ({
    onMessage: ({ data }, ws) => ws.send(JSON.stringify({ echo: JSON.parse(data as string) })),
  })),
);
app.get(
  "/room",
  upgradeWebSocket(() => ({
    onOpen: (_event, ws) => room.add(ws),
    onClose: (_event, ws) => room.delete(ws),
    onMessage({ data }) {
      for (const member of room) member.send(data as string);
    },
  })),
);
app.get("/auth/:room", async (c, next) => {
  const allowed = c.req.query("token") === "secret" && c.req.header("user-agent") &&
    c.req.param("room");
  return allowed ? await next() : c.body(null, 401);
}, echo);

Deno.serve(listen, app.fetch);
