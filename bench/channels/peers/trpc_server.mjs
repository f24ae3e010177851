import { initTRPC } from "@trpc/server";
import { applyWSSHandler } from "@trpc/server/adapters/ws";
import { WebSocketServer } from "ws";
import { z } from "zod";

const { router, procedure } = initTRPC.create();
const line = z.object({ name: z.string(), text: z.string() });

// Items are neither validated nor tracked here, which is faster.
const routes = router({
  echo: procedure.input(line).query(({ input }) => input),
  lines: procedure.input(line.extend({ count: z.number() })).subscription(
    async function* ({ input: { name, text, count } }) {
      for (let i = 0; i < count; i++) yield { name, text };
    },
  ),
});

const wss = new WebSocketServer({ host: "127.0.0.1", port: 0 }, () => {
  console.log(wss.address().port);
});
applyWSSHandler({ wss, router: routes });
