/**
 * An assistant whose answers survive a reload. Any tab can follow one, or stop it for all.
 *
 *     deno task assistant [--port 8000]
 *
 * The model is a script: see model.ts.
 */

import { App, channel, dependency, Hub, pathParam } from "@hawser/hawser";
import { apiDocs } from "@hawser/hawser/apidocs";
import { z } from "npm:zod@4.6.7";
import { run } from "../run.ts";
import { page } from "../common/page.ts";
import { assistant } from "./contract.ts";
import { model } from "./model.ts";

const hub = new Hub();
const ttl = 60 * 60_000;

/** There are no accounts: whoever knows a conversation's id is in it. */
const conversation = dependency(
  { deps: { id: pathParam("id", z.string().max(64)) } },
  (_conn, { id }) => ({
    questions: hub.map(`questions:${id}`, { ttl }),
    answer: (question: string) => hub.job<string>(`answer:${id}:${question}`),
  }),
);

export const app: App = new App({ denyWith: "close" });

app.include(page(new URL("page.ts", import.meta.url)));
apiDocs(app, { title: "Assistant", version: "1.0.0" });

app.websocket(
  "/conversations/:id",
  { deps: { conversation }, summary: "Ask, and follow the answers" },
  channel(assistant, {
    calls: {
      async ask(prompt, _peer, { conversation }) {
        const id = crypto.randomUUID();
        // The job comes first, since every tab follows a question as soon as it is listed.
        await conversation.answer(id).start((signal) => model(prompt, signal), { ttl });
        await conversation.questions.set(id, { prompt, at: Date.now() });
        return id;
      },
      stop: (id, _peer, { conversation }) => conversation.answer(id).cancel(),
    },
    maps: { questions: (_input, _peer, { conversation }) => conversation.questions },
    streams: {
      answer: (id, _peer, { conversation }, { cursor, signal }) =>
        conversation.answer(id).follow({ cursor, signal }),
    },
  }),
);

if (import.meta.main) {
  await run(app);
  await hub.close();
}
