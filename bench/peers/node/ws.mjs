import * as http from "node:http";
import * as https from "node:https";
import { WebSocketServer } from "ws";
import { compression, tls } from "./settings.mjs";

const room = new Set();
const listener = tls ? https.createServer(tls) : http.createServer();
const server = new WebSocketServer({
  server: listener,
  perMessageDeflate: compression,
  verifyClient: ({ req }) =>
    !req.url.startsWith("/auth/") ||
    new URL(req.url, "http://localhost").searchParams.get("token") === "secret" &&
      "user-agent" in req.headers,
});
listener.listen(0, "127.0.0.1", () => console.log(`${listener.address().port}`));

server.on("connection", (socket, { url }) => {
  socket.on("error", () => socket.terminate());
  if (url === "/room") {
    room.add(socket);
    socket.on("close", () => room.delete(socket));
    socket.on("message", (data, binary) => {
      for (const member of room) member.send(data, { binary });
    });
  } else if (url === "/json") {
    socket.on("message", (data) => socket.send(JSON.stringify({ echo: JSON.parse(data) })));
  } else {
    socket.on("message", (data, binary) => socket.send(data, { binary }));
  }
});
