/**
 * graphql-ws stays out of this process: it has optional peers, and Deno loses track of its files
 * when another test brings one of them in.
 */

import assert from "node:assert/strict";
import { needs } from "../support/needs.ts";
import { output, startExample } from "../support/program.ts";
import { RawPeer } from "../support/raw_peer.ts";

const test = needs();

test("graphql: a query is answered while a subscription runs, and past a syntax error", async () => {
  await using program = await startExample("graphql.ts");
  const args = ["tests/examples/graphql_client.ts", `ws://127.0.0.1:${program.port}/graphql`];
  const { stdout } = await output(Deno.execPath(), ["run", "--allow-net", ...args]);
  assert.deepEqual(stdout.trim().split("\n"), [
    '{"data":{"tick":0}}',
    "Syntax Error: Expected Name, found <EOF>.",
    '{"data":{"hello":"world"}}',
    '{"data":{"tick":1}}',
  ]);
  // The subscription was left running, and must not hold the shutdown up.
  const { code, stderr } = await program.stop("SIGTERM");
  assert.equal(code, 0);
  assert.doesNotMatch(stderr, /hawser/);
});

test("graphql: another subprotocol is denied, and endless subscriptions are cut off", async () => {
  await using program = await startExample("graphql.ts");
  const offer = (name: string) =>
    RawPeer.connect(program.port, "/graphql", { headers: { "sec-websocket-protocol": name } });
  using old = await offer("graphql-ws");
  assert.equal(old.status, 403);

  using peer = await offer("graphql-transport-ws");
  await peer.send('{"type":"connection_init"}');
  assert.equal((await peer.read())?.text, '{"type":"connection_ack"}');
  const payload = { query: "subscription { tick }" };
  for (let id = 0; id <= 1000; id++) {
    await peer.send(JSON.stringify({ type: "subscribe", id: `${id}`, payload }));
  }
  assert.equal((await peer.readToClose()).code, 1013);
});
