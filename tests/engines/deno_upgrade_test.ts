/** An upgrade that Deno cannot make, on the default engine. */

import assert from "node:assert/strict";
import { App, dependency } from "../../mod.ts";
import { DenoHandshake } from "../../src/engines/deno/handshake.ts";
import { DEFAULT_LIMITS } from "../../src/gateway/limits.ts";
import { echo, recorder, until } from "../gateway/rig.ts";
import { needs } from "../support/needs.ts";
import { RawPeer } from "../support/raw_peer.ts";

const LOOPBACK = { hostname: "127.0.0.1", port: 0, onListen() {} };

needs()("a copy of the request is named as the cause, and no client is blamed", async () => {
  const lines: string[] = [];
  const waits = dependency(() => Promise.resolve());
  const app = new App({ logger: recorder(lines) })
    .websocket("/copy", echo).websocket("/clone", { guards: [waits] }, echo);
  await using server = Deno.serve(LOOPBACK, (request, info) => {
    const copy = request.url.endsWith("copy") ? new Request(request.url, request) : request.clone();
    return app.fetch(copy, info);
  });
  for (const path of ["/copy", "/clone"]) (await RawPeer.connect(server.addr.port, path)).drop();
  await until(() => lines.length === 2);
  for (const line of lines) {
    assert.match(line, /^warn hawser abandoned .* cause="upgrade: .* a copy, from new Request\(/);
    assert.doesNotMatch(line, /client left/);
  }
  await app.shutdown();
});

needs()("the request that Deno.serve made is not taken for a copy", async () => {
  let why: string | undefined = "not asked";
  const closed = Promise.withResolvers<void>();
  await using server = Deno.serve(LOOPBACK, (request, info) => {
    const acceptance = { subprotocol: undefined, headers: undefined, limits: DEFAULT_LIMITS };
    const events = { opened() {}, closed: () => closed.resolve() };
    const { transport, response } = new DenoHandshake(request, info)
      .upgrade(acceptance, events as never);
    why = transport.whyNotOpen!();
    return response;
  });
  (await RawPeer.connect(server.addr.port, "/")).drop();
  await closed.promise;
  assert.equal(why, undefined);
});

for (const when of ["at once", "after a dependency"]) {
  needs()(`an upgrade that fails ${when} is logged, and answered with 500`, async () => {
    const lines: string[] = [];
    let request: Request;
    let released = 0;
    const spoil = () => request.headers.delete("sec-websocket-key");
    const guard = dependency(function* () {
      try {
        yield spoil();
      } finally {
        released++;
      }
    });
    const guards = when === "at once" ? [dependency(spoil)] : [guard];
    const app = new App({ logger: recorder(lines) }).websocket("/", { guards }, echo);
    await using server = Deno.serve(
      LOOPBACK,
      ({ url, headers }, info) => app.fetch(request = new Request(url, { headers }), info),
    );
    using peer = await RawPeer.connect(server.addr.port, "/");
    await app.shutdown();
    assert.equal(peer.status, 500);
    const errors = lines.filter((line) => line.startsWith("error"));
    assert.equal(errors.length, 1);
    assert.match(errors[0], /sec-websocket-key/);
    assert.deepEqual(app.stats().handshakes, { 500: 1 });
    assert.equal(released, when === "at once" ? 0 : 1);
  });
}
