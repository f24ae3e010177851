import { io } from "socket.io-client";
import { drive } from "../drive.mjs";

await drive((url, onEvent) => {
  const socket = io(url, { transports: ["websocket"], perMessageDeflate: false, forceNew: true });
  socket.on("said", onEvent);
  return (name, input) => socket.emitWithAck(name, input);
});
