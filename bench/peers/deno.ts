/** The baseline: `Deno.upgradeWebSocket` and callbacks, with no router and no limits. */

import { listen } from "../lib/listen.ts";

const room = new Set<WebSocket>();

Deno.serve(
  listen,
  (request) => {
    const url = new URL(request.url);
    if (url.pathname.startsWith("/auth/")) {
      const allowed = url.searchParams.get("token") === "secret" &&
        request.headers.has("user-agent");
      if (!allowed) return new Response(null, { status: 401 });
    }
    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.binaryType = "arraybuffer";
    if (url.pathname === "/room") {
      socket.onopen = () => room.add(socket);
      socket.onclose = () => room.delete(socket);
      socket.onmessage = ({ data }) => {
        for (const member of room) member.send(data);
      };
    } else if (url.pathname === "/json") {
      socket.onmessage = ({ data }) => socket.send(JSON.stringify({ echo: JSON.parse(data) }));
    } else {
      socket.onmessage = ({ data }) => socket.send(data);
    }
    return response;
  },
);
