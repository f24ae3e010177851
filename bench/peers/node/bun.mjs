import { compression, tls } from "./settings.mjs";

const server = Bun.serve({
  hostname: "127.0.0.1",
  port: 0,
  tls,
  fetch(request, server) {
    const url = new URL(request.url);
    if (url.pathname.startsWith("/auth/")) {
      const allowed = url.searchParams.get("token") === "secret" &&
        request.headers.has("user-agent");
      if (!allowed) return new Response(null, { status: 401 });
    }
    server.upgrade(request, { data: url.pathname });
  },
  websocket: {
    perMessageDeflate: compression,
    open(socket) {
      if (socket.data === "/room") socket.subscribe("room");
    },
    message(socket, data) {
      if (socket.data === "/room") server.publish("room", data, compression);
      else if (socket.data === "/json") socket.send(JSON.stringify({ echo: JSON.parse(data) }));
      else socket.send(data, compression);
    },
  },
});

console.log(`${server.port}`);
