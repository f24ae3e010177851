/** A channel's callbacks see their own connection's async context, whoever wakes them. */

import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { App, channel, contract, Hub, type Peer } from "@hawser/hawser";
import { connect } from "@hawser/hawser/client";
import { z } from "npm:zod@4.6.7";
import { engines } from "../support/engines.ts";
import { needs } from "../support/needs.ts";
import { behindProxy, reaches, recorder, shows, take } from "./support.ts";

const api = contract({
  calls: { flood: {}, whoami: { output: z.string() }, hang: {} },
  events: { bulk: z.string() },
  streams: { ticks: { item: z.number() }, silent: { item: z.number() } },
  maps: { all: { value: z.number() } },
});

for (const engine of engines) {
  needs()(
    `${engine.name}: calls, streams, watches, open and close keep their context`,
    async () => {
      await using hub = new Hub();
      const user = new AsyncLocalStorage<string>();
      const peers = new Map<string, Peer<typeof api>>();
      const seen = new Set<string>();
      const nameOf = (peer: Peer<typeof api>) => peer.ws.queryParams.get("name")!;
      const note = (peer: Peer<typeof api>, what: string) =>
        seen.add(`${what} ${nameOf(peer)} ${user.getStore()}`);
      const app = new App({ closeTimeout: 500, logger: recorder() }).use(
        (next) => (scope, receive, send) =>
          user.run(scope.url.at(-1)!, () => next(scope, receive, send)),
      );
      app.websocket(
        "/",
        channel(api, {
          open: (peer) => (peers.set(nameOf(peer), peer), note(peer, "open")),
          close: (peer) => note(peer, "close"),
          calls: {
            flood() {
              for (let i = 0; i < 15; i++) peers.get("b")!.emit("bulk", "x".repeat(1_000_000));
            },
            whoami: () => user.getStore()!,
            hang: (_, peer, __, { signal }) =>
              new Promise((resolve) =>
                signal.addEventListener("abort", () => resolve(note(peer, "abort")))
              ),
          },
          streams: {
            async *silent(_, peer, __, { signal }) {
              try {
                await new Promise((resolve) => signal.addEventListener("abort", resolve));
                yield 1;
              } finally {
                note(peer, "finally");
              }
            },
            async *ticks(_, peer) {
              try {
                while (true) yield (note(peer, "pull"), 1);
              } finally {
                note(peer, "finally");
              }
            },
          },
          maps: { all: (_, peer) => (note(peer, "watch"), hub.map("a")) },
        }),
      );
      await using link = await behindProxy(engine, app);
      await using a = connect(`${link.url}/?name=a`, api);
      await using b = connect(`${link.url}/?name=b`, api);
      await Promise.all([reaches(a, "open"), reaches(b, "open")]);
      const hung = assert.rejects(b.call("hang"));
      const ticks = b.stream("ticks");
      a.stream("silent");
      link.proxy.rate = 40_000_000;
      await a.call("flood");
      assert.deepEqual(await Promise.all([b.call("whoami"), a.call("whoami")]), ["b", "a"]);
      await Promise.all([
        take(ticks, 2000),
        shows(b.watch("all"), ({ status }) => status === "live"),
      ]);
      await user.run("nobody", () => app.shutdown());
      await hung;
      const ofB = ["abort", "close", "finally", "open", "pull", "watch"].map((what) =>
        `${what} b b`
      );
      assert.deepEqual([...seen].sort(), [...ofB, "close a a", "finally a a", "open a a"].sort());
    },
  );
}
