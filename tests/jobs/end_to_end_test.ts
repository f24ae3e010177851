/** Jobs and maps as a page meets them: the real client, on real sockets that are cut and stalled. */

import assert from "node:assert/strict";
import { connect, type MapStore } from "@hawser/hawser/client";
import { type Hub, RpcError } from "../../mod.ts";
import { reaches, shows } from "../channels/support.ts";
import { contents, watch } from "../maps/support.ts";
import { eventually, take } from "../rooms/fixtures.ts";
import { engines } from "../support/engines.ts";
import { start } from "../support/program.ts";
import { Proxy } from "../support/proxy.ts";
import { Random } from "../support/random.ts";
import { api, createApp } from "./app.ts";
import {
  cut,
  onEachBroker,
  onRedis,
  outcomeOf,
  range,
  Script,
  serversOf,
  turn,
  twoNodes,
} from "./support.ts";

/** Serves each hub on an engine of its own, and makes pages that reach them in turn. */
async function serveAll(stack: AsyncDisposableStack, hubs: Hub[], script = new Script<number>()) {
  const ports: number[] = [];
  for (const [i, hub] of hubs.entries()) {
    const server = await engines[i].serve(createApp(hub, script.fn));
    stack.defer(() => server.shutdown());
    ports.push(server.port);
  }
  async function page(...targets: number[]) {
    const proxy = await Proxy.start(...targets.length > 0 ? targets : ports);
    const client = connect(`ws://127.0.0.1:${proxy.port}`, api, { minDelay: 1, maxDelay: 10 });
    stack.use(proxy);
    stack.defer(async () => {
      proxy.restore();
      await client.close();
    });
    await reaches(client, "open");
    return { proxy, client };
  }
  return { ports, page };
}

onEachBroker("a page follows 10,000 items through 100 cuts across two nodes", async (world) => {
  await using stack = new AsyncDisposableStack();
  const { a, b } = await twoNodes(world);
  const script = new Script<number>();
  const { proxy, client } = await (await serveAll(stack, [a, b], script)).page();
  const random = new Random(3);
  const stream = client.stream("count");
  const received: number[] = [];
  for (const round of range(100)) {
    script.give(...range(50).map((i) => round * 100 + i));
    // At least one item that was not yet made at the last cut, so each connection carries some.
    received.push(...await take(stream, round * 100 + 1 + random.int(50) - received.length));
    script.give(...range(50).map((i) => round * 100 + 50 + i));
    if (random.int(2)) await turn();
    proxy.cut();
  }
  script.end();
  received.push(...await Array.fromAsync(stream));
  assert.deepEqual(received, range(10_000));
  assert.deepEqual([script.runs, proxy.accepted > 100], [1, true]);
});

onRedis("a killed node's job is lost after its items, and its owned entries go", async (world) => {
  await using stack = new AsyncDisposableStack();
  // This node's own checks come much later, so it must go by the lease of the other.
  const { a } = await twoNodes(world, {}, { lease: 600_000 });
  const script = new Script<number>();
  const { ports, page } = await serveAll(stack, [a], script);
  const { url } = serversOf(world)[0];
  const node = stack.use(await start(["run", "-A", "tests/jobs/node_process.ts", url, "1500"]));
  const { client, proxy } = await page(node.port);
  const stream = client.stream("count");
  assert.deepEqual(await take(stream, 3), [1, 2, 3]);
  await client.call("set", { key: "owned", value: 1, owned: true });
  await client.call("set", { key: "plain", value: 2, owned: false });
  const store = client.watch("numbers");
  await shows(store, ({ entries }) => entries.size === 2);
  using watcher = await watch(a.map("m"));
  const follower = outcomeOf(a.job("j").follow());

  proxy.targets = ports;
  await node.stop("SIGKILL");
  const error = await stream.next().catch((error) => error);
  assert.ok(error instanceof RpcError);
  assert.deepEqual(error.data, { reason: "lost" });
  assert.deepEqual(await follower, { items: [1, 2, 3], end: "lost" });
  await watcher.until({ plain: 2 });
  await shows(store, ({ entries }) => entries.size === 1 && entries.has("plain"));
  // A reload gets the same, and does not run it again.
  const again = client.stream("count");
  assert.deepEqual(await take(again, 3), [1, 2, 3]);
  await assert.rejects(again.next(), { data: { reason: "lost" } });
  assert.equal(script.runs, 0);
});

onEachBroker(
  "through writers, owners, cuts and stalls every page ends equal to the map",
  async (world) => {
    await using stack = new AsyncDisposableStack();
    const { a, b } = await twoNodes(world, {}, { lease: 3000 });
    const { page } = await serveAll(stack, [a, b]);
    const pages = await Promise.all(range(5).map(() => page()));
    const stores: MapStore<number>[] = pages.map(({ client }) => client.watch("numbers"));
    for (const store of stores) store.subscribe(() => {});
    const keys = ["__proto__", ...range(12).map(String)];

    async function settle(seed: number, check: (truth: Record<string, number>) => void) {
      await eventually(async () => {
        const truth = await contents(a.map<number>("m"));
        for (const { status, entries } of stores.map((store) => store.get())) {
          assert.deepEqual([status, Object.fromEntries(entries)], ["live", truth], `Seed ${seed}`);
        }
        check(truth);
      });
    }

    for (const seed of range(3)) {
      const random = new Random(seed);
      for (const step of range(600)) {
        const { client, proxy } = random.pick(pages);
        const key = random.pick(keys);
        const dice = random.int(100);
        // An owned value is negative.
        if (dice < 35) client.notify("set", { key, value: -1 - step, owned: true });
        else if (dice < 55) client.notify("set", { key, value: step, owned: false });
        else if (dice < 65) client.notify("delete", key);
        else if (dice < 68) proxy.cut();
        else if (dice < 72) proxy.stall();
        else if (dice < 78) proxy.restore();
        else if (dice < 79 && random.int(2)) await cut(world, "pubsub");
        else await turn();
      }
      for (const { proxy } of pages) proxy.restore();
      await settle(seed, () => {});
      for (const { proxy } of pages) proxy.cut();
      await settle(seed, (truth) => assert.ok(Object.values(truth).every((value) => value >= 0)));
    }
  },
);
