import { createTRPCClient, createWSClient, wsLink } from "@trpc/client";
import { WebSocket } from "ws";
import { drive } from "../drive.mjs";

await drive((url, onEvent) => {
  const links = [wsLink({ client: createWSClient({ url, WebSocket }) })];
  const client = createTRPCClient({ links });
  return (name, input) =>
    name === "echo" ? client.echo.query(input) : new Promise((onComplete, onError) => {
      client.lines.subscribe(input, { onData: onEvent, onComplete, onError });
    });
});
