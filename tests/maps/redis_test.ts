/** Maps on a Redis that is cut off, forgets, fills up or goes back. */

import assert from "node:assert/strict";
import { BrokerError } from "../../mod.ts";
import { elapse, stat } from "../brokers/redis/support.ts";
import { range, twoNodes } from "../jobs/support.ts";
import { eventually, redisTest, World } from "../rooms/fixtures.ts";
import { Proxy } from "../support/proxy.ts";
import { contents, watch } from "./support.ts";

const ENTRIES = "hawser:v1:{map:m}:entries";
const DEADLINES = "hawser:v1:{map:m}:deadlines";

/** A node whose link to Redis the test can break, and one whose link is sound. */
async function behindProxy(world: World, proxy: Proxy, lease: number) {
  const far = await twoNodes(world, {}, { url: `redis://127.0.0.1:${proxy.port}`, lease });
  const near = await twoNodes(world, {}, { lease });
  return { far: far.a.map("m"), near: near.a.map("m") };
}

redisTest("after a cut, a key that was deleted meanwhile is gone", async () => {
  await using world = await World.onRedis();
  await using proxy = await Proxy.start(world.redis.port);
  const { far, near } = await behindProxy(world, proxy, 600_000);
  await Promise.all([near.set("same", 1), near.set("changed", 1), near.set("deleted", 1)]);
  using watcher = await watch(far);
  proxy.down();
  await Promise.all([near.set("changed", 2), near.delete("deleted")]);
  await assert.rejects(far.set("k", 1), BrokerError);
  await assert.rejects(watch((await behindProxy(world, proxy, 900)).far), BrokerError);
  proxy.restore();
  assert.equal(await watcher.until({ same: 1, changed: 2 }), 2);
});

redisTest("an owner that ends in an outage takes its entry when Redis is back", async () => {
  await using world = await World.onRedis();
  await using proxy = await Proxy.start(world.redis.port);
  const { far, near } = await behindProxy(world, proxy, 600_000);
  const [leaver, stayer] = [await world.socket(), await world.socket()];
  await far.set("leaver", 1, { owner: leaver.ws });
  await far.set("stayer", 1, { owner: stayer.ws });
  using watcher = await watch(near);
  proxy.down();
  await leaver.client.close();
  await assert.rejects(far.get("leaver"), BrokerError);
  proxy.restore();
  await watcher.until({ stayer: 1 });
});

redisTest("a node's last owner that ends in an outage does not wait for the lease", async () => {
  await using world = await World.onRedis();
  await using proxy = await Proxy.start(world.redis.port);
  const { far, near } = await behindProxy(world, proxy, 600_000);
  const { ws, client } = await world.socket();
  await far.set("leaver", 1, { owner: ws });
  proxy.down();
  await client.close();
  // Long enough for the release to fail, and its first retry too.
  await elapse(world, 500);
  proxy.restore();
  await eventually(async () => assert.deepEqual(await contents(near), {}));
});

redisTest("owned entries go with a node that is cut off, and return with it", async () => {
  await using world = await World.onRedis();
  await using proxy = await Proxy.start(world.redis.port);
  const { far, near } = await behindProxy(world, proxy, 900);
  const { ws, client } = await world.socket();
  for (const key of ["kept", "taken"]) await far.set(key, "far", { owner: ws });
  using watcher = await watch(near);
  proxy.down();
  await watcher.until({});
  await near.set("taken", "near");
  proxy.restore();
  await watcher.until({ kept: "far", taken: "near" });
  await client.close();
  await watcher.until({ taken: "near" });
});

redisTest("an evicted map loses its plain entries, with a warning, and not its owned", async () => {
  await using world = await World.onRedis();
  const { a, b, logged } = await twoNodes(world, {}, { lease: 900 });
  const { ws } = await world.socket();
  await Promise.all([a.map("m").set("plain", 1), a.map("m").set("owned", 2, { owner: ws })]);
  using watcher = await watch(b.map("m"));
  assert.deepEqual((await world.redis.command<string[]>("KEYS", "*")).sort(), [DEADLINES, ENTRIES]);
  await world.redis.command("DEL", ENTRIES);
  await watcher.until({ owned: 2 });
  await eventually(async () => assert.deepEqual(await contents(b.map("m")), { owned: 2 }));
  assert.match(logged.join(), /map "m" has lost writes/);
});

for (const fault of ["evicted", "older"]) {
  redisTest(`entries expire as they should when the deadlines are ${fault}`, async () => {
    await using world = await World.onRedis();
    const { a } = await twoNodes(world);
    const [brief, lasting] = [a.map("m", { ttl: 300 }), a.map("m")];
    await Promise.all([brief.set("stays", 1), lasting.set("goes", 1)]);
    await world.redis.command("COPY", DEADLINES, "saved");
    await Promise.all([lasting.set("stays", 1), brief.set("goes", 1)]);
    await world.redis.command(...fault === "older" ? ["RENAME", "saved"] : ["DEL"], DEADLINES);
    await eventually(async () => assert.deepEqual(await contents(lasting), { stays: 1 }));
  });
}

redisTest(
  "watchers follow a Redis that comes back older, and owned entries are mended",
  async () => {
    await using world = await World.onRedis();
    const { a, b } = await twoNodes(world);
    const map = a.map("m");
    const [leaver, stayer] = [await world.socket(), await world.socket()];
    await map.set("plain", "old");
    await map.set("leaver", "old", { owner: leaver.ws });
    await map.set("stayer", "old", { owner: stayer.ws });
    using watcher = await watch(b.map("m"));
    await world.redis.command("SAVE");
    await leaver.client.close();
    await map.set("plain", "new");
    for (const key of ["stayer", "late"]) await map.set(key, "new", { owner: stayer.ws });
    await watcher.until({ plain: "new", stayer: "new", late: "new" });

    await world.redis.stop();
    await world.redis.start();
    await watcher.until({ plain: "old", stayer: "new", late: "new" });
    assert.deepEqual(await contents(map), { plain: "old", stayer: "new", late: "new" });
  },
);

redisTest("an older map is found out though as many new writes have followed", async () => {
  await using world = await World.onRedis();
  const { a, b } = await twoNodes(world, {}, { lease: 600_000 });
  await a.map("m").set("first", 1);
  using watcher = await watch(b.map("m"));
  await world.redis.command("COPY", ENTRIES, "saved");
  await a.map("m").set("lost", 1);
  await watcher.until({ first: 1, lost: 1 });
  await world.redis.command("RENAME", "saved", ENTRIES);
  await a.map("m").set("next", 1);
  await watcher.until({ first: 1, next: 1 });
});

redisTest("a full Redis refuses writes, and still renews, releases and deletes", async () => {
  await using world = await World.onRedis();
  const { a, b } = await twoNodes(world, {}, { lease: 2400 });
  const [leaver, stayer] = [await world.socket(), await world.socket()];
  await a.map("m").set("plain", 1);
  await a.map("m").set("leaver", 1, { owner: leaver.ws });
  await a.map("m").set("stayer", 1, { owner: stayer.ws });
  await world.redis.command("CONFIG", "SET", "maxmemory", 1);
  using watcher = await watch(b.map("m"));
  await assert.rejects(a.map("m").set("more", 1), /BrokerError: .*OOM/);
  await Promise.all([leaver.client.close(), b.map("m").delete("plain")]);
  const stamp = async () =>
    Number(JSON.parse(await world.redis.command("HGET", ENTRIES, "state")).stamp) / 1000;
  const first = await stamp();
  await eventually(async () => assert.ok(await stamp() > first + 2400));
  await watcher.until({ stayer: 1 });
  assert.deepEqual(await contents(b.map("m")), { stayer: 1 });
});

redisTest("many connections' writes in one turn cost one script", async () => {
  await using world = await World.onRedis();
  const { a } = await twoNodes(world, {}, { lease: 600_000 });
  const sockets = await Promise.all(range(100).map(() => world.socket()));
  const move = (x: number) =>
    Promise.all(sockets.map(({ ws }, i) => a.map("m").set(`${i}`, { x }, { owner: ws })));
  await move(0);
  await world.redis.command("CONFIG", "RESETSTAT");
  for (const x of range(10)) await move(x);
  const stats = await world.redis.command<string>("INFO", "commandstats");
  assert.ok(Number(stats.match(/cmdstat_evalsha:calls=(\d+)/)![1]) <= 11, stats);
});

redisTest("a node lets go of owned entries that others have removed", async () => {
  await using world = await World.onRedis();
  const { a, b } = await twoNodes(world, { maps: { bytes: 20_000 } }, { lease: 900 });
  const { ws } = await world.socket();
  for (const key of range(6).map(String)) {
    await eventually(() => a.map("m").set(key, "x".repeat(5000), { owner: ws }));
    assert.equal(await b.map("m").delete(key), true);
  }
  assert.deepEqual(await contents(a.map("m")), {});
});

redisTest("maps.bytes bounds what a node watches", async () => {
  await using world = await World.onRedis();
  const { a } = await twoNodes(world);
  const { b } = await twoNodes(world, { maps: { bytes: 15_000 } });
  for (const name of ["m", "n"]) await a.map(name).set("k", "x".repeat(10_000));
  {
    using _first = await watch(b.map("m"));
    await assert.rejects(watch(b.map("n")), /^RangeError: .* maps\.bytes \(15000\)/);
  }
  using second = await watch(b.map("n"));
  await a.map("n").set("more", "x".repeat(10_000));
  await assert.rejects(second.until({}), RangeError);
});

redisTest("closing a hub finishes its writes and removes its owned entries", async () => {
  await using world = await World.onRedis();
  const { a, b } = await twoNodes(world);
  const { ws } = await world.socket();
  await a.map("m").set("owned", 1, { owner: ws });
  a.map("m").set("owned too", 1, { owner: ws });
  a.map("m").set("plain", 1);
  await a.close();
  assert.deepEqual(await contents(b.map("m")), { plain: 1 });
});

redisTest("a map's keys expire, unless an entry is to stay for ever", async () => {
  await using world = await World.onRedis();
  const { a } = await twoNodes(world);
  const lives = () =>
    Promise.all([ENTRIES, DEADLINES].map(async (key) => {
      const ttl = await world.redis.command<number>("PTTL", key);
      return ttl < 0 ? ttl : Math.round(ttl / 3_600_000);
    }));
  await a.map("m").entries();
  assert.deepEqual(await lives(), [-2, -2]);
  await a.map("m").set("owned", 1, { owner: (await world.socket()).ws });
  assert.deepEqual(await lives(), [0, 0]);
  await a.map("m").set("plain", 1);
  assert.deepEqual(await lives(), [24, 24]);
  await a.map("m", { ttl: false }).set("plain", 1);
  assert.deepEqual(await lives(), [-1, -1]);
  await a.map("m").delete("plain");
  assert.deepEqual(await lives(), [0, 0]);
});

redisTest("a map stored in layout v1 opens whole", async () => {
  await using world = await World.onRedis();
  const { a } = await twoNodes(world);
  const state = '{"stamp":"17","version":"17","keys":3,"bytes":14,"lasting":1,' +
    '"leases":{"ab":{"keys":1,"call":1,"deadline":1}}}';
  const fields = ['"a"', "- 0 [1]", '"b"', "- 99999999999999 2", '"c"', "ab.0 0 3", "state", state];
  await world.redis.command("HSET", ENTRIES, ...fields);
  assert.deepEqual(await contents(a.map("m")), { a: [1], b: 2 });
});

redisTest("reads of many small maps go together, and those of one map are shared", async () => {
  await using world = await World.onRedis();
  const { a } = await twoNodes(world, {}, { lease: 600_000 });
  const large = "x".repeat(100_000);
  await Promise.all([a.map("large").set("k", large), a.map("small 0").set("k", 1)]);
  await a.map("large").entries();

  await world.redis.command("CONFIG", "RESETSTAT");
  const small = await Promise.all(range(200).map((i) => contents(a.map(`small ${i}`))));
  assert.deepEqual(small, [{ k: 1 }, ...range(199).map(() => ({}))]);
  assert.ok(await stat(world, "total_reads_processed") < 100, "They do not take a trip each");

  await world.redis.command("CONFIG", "RESETSTAT");
  const copies = await Promise.all(range(50).map(() => a.map("large").entries()));
  assert.ok(copies.every((entries) => entries.get("k") === large));
  assert.equal(new Set(copies).size, 50);
  assert.ok(await stat(world, "total_net_output_bytes") < 3 * large.length);
});
