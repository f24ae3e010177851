// deno run --allow-net examples/graphql.ts
import { setTimeout as sleep } from "node:timers/promises";
import { App, type Connection, WebSocketException } from "@hawser/hawser";
import { buildSchema, type GraphQLError, parse } from "npm:graphql@17.1.0";
import { handleProtocols, makeServer } from "npm:graphql-ws@6.4.3";
import { run } from "./run.ts";

const graphql = makeServer<undefined, Connection>({
  schema: buildSchema("type Query { hello: String! } type Subscription { tick: Int! }"),
  context: ({ extra: ws }) => ({ signal: ws.signal }),
  roots: {
    query: { hello: () => "world" },
    subscription: {
      // A generator cannot be returned while it waits, so each wait takes the connection's signal.
      async *tick(_args: unknown, { signal }: { signal: AbortSignal }) {
        for (let tick = 0;; tick++) {
          yield { tick };
          await sleep(1000, undefined, { signal });
        }
      },
    },
  },
  // Otherwise a syntax error is thrown, and ends every operation on the socket.
  onSubscribe(_context, _id, { query }) {
    try {
      parse(query);
    } catch (error) {
      return [error as GraphQLError];
    }
  },
});

export const app = new App({ maxMessageBytes: 64 * 1024 });

app.websocket("/graphql", async (ws) => {
  const protocol = handleProtocols([...ws.subprotocols]);
  if (!protocol) throw new WebSocketException(4406, "Offer graphql-transport-ws");
  await ws.accept({ subprotocol: protocol });

  let handle: (text: string) => Promise<void>;
  const closed = graphql.opened({
    protocol,
    send: (text) => ws.sendText(text),
    close: (code, reason) => void ws.close(code, reason),
    onMessage: (listener) => handle = listener,
  }, ws);
  ws.spawn(() => ws.closed.then(({ code, reason }) => closed(code, reason)));

  let running = 0;
  for await (const text of ws.iterText()) {
    if (++running > 1000) throw new WebSocketException(1013, "Too many operations");
    // `handle` lasts as long as its subscription: awaited, it would hold up every later message.
    ws.spawn(() => handle(text).finally(() => running--));
  }
});

if (import.meta.main) await run(app);
