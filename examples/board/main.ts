/**
 * A board with live cursors and who is here. Its page is React.
 *
 *     deno task board [--port 8000]
 */

import { App, channel, Hub } from "@hawser/hawser";
import { apiDocs } from "@hawser/hawser/apidocs";
import { run } from "../run.ts";
import { page } from "../common/page.ts";
import { user } from "../common/user.ts";
import { board } from "./contract.ts";

const hub = new Hub();
const people = hub.room<{ name: string }>("people");
const cursors = hub.map("cursors");

export const app: App = new App({ denyWith: "close" });

app.include(page(new URL("page.tsx", import.meta.url)));
apiDocs(app, { title: "Board", version: "1.0.0" });

app.websocket(
  "/board",
  { deps: { user }, summary: "Point at things together" },
  channel(board, {
    async open(peer, { user }) {
      await peer.emit("you", user.id);
      await peer.join(people, { id: user.id, info: { name: user.name } });
    },
    // An entry with an owner goes when that connection does.
    calls: { move: (point, peer, { user }) => cursors.set(user.id, point, { owner: peer.ws }) },
    maps: { cursors: () => cursors, people: () => people },
  }),
);

if (import.meta.main) {
  await run(app);
  await hub.close();
}
