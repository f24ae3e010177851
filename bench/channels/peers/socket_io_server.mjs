// Its fastest set-up: on Node, WebSocket only, no compression, no recovery, and no validation.

import { createServer } from "node:http";
import { Server } from "socket.io";

const http = createServer();
const io = new Server(http, { transports: ["websocket"], perMessageDeflate: false });

io.on("connection", (socket) => {
  socket.join("room");
  socket.on("echo", (line, reply) => reply(line));
  socket.on("burst", ({ name, text, count }, reply) => {
    for (let i = 0; i < count; i++) io.to("room").emit("said", { name, text });
    reply();
  });
});

http.listen(0, "127.0.0.1", () => console.log(http.address().port));
