/**
 * A chat with rooms, presence, private messages and history, which loses nothing when a link drops.
 *
 *     deno task chat [--port 8000] [--redis redis://localhost:6379]
 *
 * Processes that are given the same Redis serve one chat.
 */

import { parseArgs } from "node:util";
import { App, broadcaster, channel, dependency, Hub, pathParam, RpcError } from "@hawser/hawser";
import { apiDocs } from "@hawser/hawser/apidocs";
import { z } from "npm:zod@4.6.7";
import { run } from "../run.ts";
import { page } from "../common/page.ts";
import { user } from "../common/user.ts";
import { chat } from "./contract.ts";

const { redis } = parseArgs({
  args: import.meta.main ? Deno.args : [],
  options: { redis: { type: "string" } },
  strict: false,
}).values;

const hub = new Hub({
  broker: redis
    ? (await import("@hawser/hawser/redis")).redisBroker({ url: String(redis) })
    : undefined,
  history: { size: 1000, ttl: 60 * 60_000, bytes: 256 * 1024 },
});

/** The room that everyone reads, and one for each person's private messages in it. */
const place = dependency(
  { deps: { name: pathParam("room", z.string().max(40)) } },
  (_, { name }) => ({
    room: hub.room<{ name: string }>(`room:${name}`),
    inbox: (id: string) => hub.room(`inbox:${id}:${name}`),
  }),
);

export const app: App = new App({ denyWith: "close", maxMessageBytes: 64 * 1024 });

app.include(page(new URL("page.js", import.meta.url)));
apiDocs(app, { title: "Chat", version: "1.0.0" });

app.websocket(
  "/chat/:room",
  { deps: { user, place }, summary: "Talk in a room" },
  channel(chat, {
    async open(peer, { user, place }) {
      await peer.emit("you", user.id);
      await peer.join(place.room, { id: user.id, info: { name: user.name }, recent: 50 });
      await peer.join(place.inbox(user.id), { recent: 20 });
    },
    maps: { people: (_input, _peer, { place }) => place.room },
    calls: {
      async say({ text, to, key = crypto.randomUUID() }, _peer, { user, place }) {
        const id = `${user.id}:${key}`;
        const said = { id, from: user.id, name: user.name, text, at: Date.now() };
        if (to === undefined) {
          await broadcaster(chat, place.room).emit("said", said, { key: id });
          return { id };
        }
        const member = (await place.room.members()).find((member) => member.id === to);
        if (!member) throw new RpcError(404, "That person has left");
        const reader = { id: to, name: member.info.name };
        for (const inbox of [place.inbox(to), place.inbox(user.id)]) {
          await broadcaster(chat, inbox).emit("said", { ...said, to: reader }, { key: id });
        }
        return { id };
      },
    },
  }),
);

if (import.meta.main) {
  await run(app);
  await hub.close();
}
