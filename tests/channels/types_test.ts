/** These are checked by the compiler. A line marked as an error must be one. */

import assert from "node:assert/strict";
import {
  App,
  broadcaster,
  type CallHandlers,
  channel,
  type ChannelOptions,
  contract,
  dependency,
  Hub,
  queryParam,
  withCursor,
} from "@hawser/hawser";
import {
  type CallInput,
  type CallName,
  type CallOutput,
  type Client,
  connect,
  type Contract,
  type MapName,
  type MapState,
  type MapStore,
  type MapValue,
} from "@hawser/hawser/client";
import { connectChannel } from "@hawser/hawser/testing";
import * as v from "npm:valibot@1.6.0";
import { z } from "npm:zod@4.6.7";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true
  : false;
const is = <Expected>() =>
<Actual>(
  _: Actual,
  ..._same: Same<Actual, Expected> extends true ? [] : [never]
) => {};

const chat = contract({
  calls: {
    say: { input: z.object({ text: z.string().max(500) }), output: z.object({ id: z.string() }) },
  },
  events: { said: z.object({ name: z.string(), text: z.string() }) },
});

const user = dependency(
  { deps: { token: queryParam("token") } },
  (_, { token }) => ({ name: token }),
);

Deno.test("dependencies and path parameters are inferred through channel()", async () => {
  const hub = new Hub();
  const app = new App();
  app.websocket(
    "/chat/:room",
    { deps: { user } },
    channel(chat, {
      open: (peer) => peer.join(hub.room(peer.ws.pathParams.room)),
      calls: {
        async say({ text }, peer, { user }) {
          is<string>()(text);
          is<string>()(user.name);
          is<string>()(peer.ws.pathParams.room);
          // @ts-expect-error: the path has no such parameter
          peer.ws.pathParams.rom;
          await broadcaster(chat, hub.room(peer.ws.pathParams.room)).emit("said", {
            name: user.name,
            text,
          });
          return { id: crypto.randomUUID() };
        },
      },
    }),
  );
  await using client = await connectChannel(app, "/chat/lobby?token=a", chat);
  await client.call("say", { text: "hi" });
  assert.deepEqual((await client.events("said").next()).value, { name: "a", text: "hi" });
});

export function server(app: App, hub: Hub): void {
  const say = () => ({ id: "" });
  app.websocket(
    "/:room",
    channel(chat, {
      open(peer, deps) {
        is<string>()(peer.ws.pathParams.room);
        // @ts-expect-error: the route has no such dependency
        deps.user;
        // @ts-expect-error: no such event
        peer.emit("sad", { name: "", text: "" });
        // @ts-expect-error: a field is missing
        peer.emit("said", { name: "" });
      },
      calls: { say },
    }),
  );
  // @ts-expect-error: no handlers
  channel(chat, {});
  // @ts-expect-error: a handler is missing
  channel(chat, { calls: {} });
  // @ts-expect-error: the wrong output
  channel(chat, { calls: { say: () => ({ id: 1 }) } });
  // @ts-expect-error: the wrong optional output
  channel(contract({ calls: { a: { output: z.string().optional() } } }), { calls: { a: () => 1 } });
  // @ts-expect-error: the wrong data
  broadcaster(chat, hub.room("a")).emit("said", { name: 1, text: "" });
}

export async function page(): Promise<void> {
  for (const client of [connect("/", chat), connect<typeof chat>("/")]) {
    is<{ id: string }>()(await client.call("say", { text: "" }));
    client.on("said", (said) => is<{ name: string; text: string }>()(said));
    for await (const { name } of client.events("said")) is<string>()(name);
    // @ts-expect-error: no such call
    client.call("sey", { text: "" });
    // @ts-expect-error: the input is missing
    client.call("say");
    // @ts-expect-error: the wrong input
    client.call("say", { text: 1 });
    // @ts-expect-error: no such event
    client.events("say");
  }
}

export async function transforms(): Promise<void> {
  const api = contract({
    calls: {
      size: { input: v.pipe(v.string(), v.transform((s) => s.length)), output: v.boolean() },
      reset: {},
    },
  });
  channel(api, { calls: { size: (n) => (is<number>()(n), true), reset() {} } });
  const client = connect("/", api);
  is<boolean>()(await client.call("size", "abc"));
  is<void>()(await client.call("reset"));
  // @ts-expect-error: the caller gives the schema's input, not its output
  client.call("size", 3);
}

const live = contract({
  calls: { move: { input: z.number() }, stop: {} },
  events: { joined: z.string(), score: z.number() },
  streams: { answer: { input: z.string(), item: z.object({ token: z.string() }), resume: true } },
  maps: { cursors: { value: z.number() } },
});

export function streamsAndMaps(app: App, hub: Hub): void {
  const calls = { move() {}, stop: (): unknown => JSON.parse("1") };
  const maps = { cursors: () => hub.map<number>("a") };
  app.websocket(
    "/:board",
    { deps: { user } },
    channel(live, {
      calls,
      streams: {
        async *answer(prompt, peer, { user }, { cursor, signal }) {
          is<string>()(prompt + peer.ws.pathParams.board + user.name);
          is<string | undefined>()(cursor);
          yield { token: "a" };
          yield withCursor("1", { token: "b" });
          yield* hub.job<{ token: string }>("a").follow({ cursor, signal });
        },
      },
      maps: { cursors: (_, peer) => hub.room<number>(peer.ws.pathParams.board) },
    }),
  );
  // @ts-expect-error: the wrong item
  channel(live, { calls, maps, streams: { answer: () => hub.job<string>("a").follow() } });
  channel(live, {
    calls,
    // @ts-expect-error: not a map
    maps: { cursors: () => new Map() },
    streams: { answer: () => new ReadableStream() },
  });
  // @ts-expect-error: a handler is missing
  channel(live, { calls, maps, streams: {} });
}

export function wrapper<C extends Contract>(
  c: C,
  options: ChannelOptions<C> & { calls: CallHandlers<C> },
) {
  return channel(c, options);
}

export async function livePage(): Promise<void> {
  const client = connect("/", live, {
    // @ts-expect-error: the wrong input
    setup: ({ call }) => call("move", "far"),
  });
  for await (const item of client.stream("answer", "why")) is<{ token: string }>()(item);
  is<MapState<number>>()(client.watch("cursors").get());
  for await (const { name, data } of client.events()) {
    if (name === "score") is<number>()(data);
    else is<string>()(data);
  }
  client.notify("stop");
  // @ts-expect-error: the wrong input
  client.notify("move", "far");
  // @ts-expect-error: a call is not a stream
  client.stream("stop");

  // What a generic hook is made of.
  const useCall =
    <C extends Contract, N extends CallName<C>>(client: Client<C>, name: N) =>
    (input: CallInput<C, N>): Promise<CallOutput<C, N>> => client.call(name, input);
  const useMap = <C extends Contract, N extends MapName<C>>(store: MapStore<MapValue<C, N>>) =>
    store.get();
  is<void>()(await useCall(client, "move")(1));
  is<MapState<number>>()(useMap<typeof live, "cursors">(client.watch("cursors")));
  const anyClient: Client = client;
  anyClient.close();
}

export function classOfHandlers(): void {
  class Handlers {
    #count = 0;
    say() {
      return { id: `${this.#count++}` };
    }
  }
  channel(chat, { calls: new Handlers() });
  // @ts-expect-error: a call with no output still cannot yield
  channel(contract({ calls: { a: {} } }), { calls: { a: async function* () {} } });
}
