import crossws from "npm:crossws@0.4.17/adapters/deno";
import { listen } from "../lib/listen.ts";

const routes: Record<string, ReturnType<typeof crossws>> = {
  echo: crossws({
    hooks: {
      open: (peer) => void ((peer.websocket as WebSocket).binaryType = "arraybuffer"),
      message: (peer, message) => void peer.send(message.rawData),
    },
  }),
  json: crossws({
    hooks: { message: (peer, message) => void peer.send(JSON.stringify({ echo: message.json() })) },
  }),
  room: crossws({
    hooks: {
      open: (peer) => peer.subscribe("room"),
      message(peer, message) {
        peer.send(message.rawData);
        peer.publish("room", message.rawData);
      },
    },
  }),
  auth: crossws({
    hooks: {
      upgrade(request) {
        const token = new URL(request.url).searchParams.get("token");
        if (token === "secret" && request.headers.has("user-agent")) return;
        return new Response(null, { status: 401 });
      },
    },
  }),
};

Deno.serve(
  listen,
  (request, info) => routes[request.url.split("/")[3]].handleUpgrade(request, info),
);
