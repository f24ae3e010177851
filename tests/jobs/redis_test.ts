/** Jobs on a Redis that is cut off, forgets, fills up, goes back or moves them. */

import assert from "node:assert/strict";
import { BrokerError, JobError } from "../../mod.ts";
import { watch } from "../maps/support.ts";
import { eventually, onSharedCluster, redisTest, take, World } from "../rooms/fixtures.ts";
import { Proxy } from "../support/proxy.ts";
import { outcomeOf, range, Script, turn, twoNodes } from "./support.ts";

const LOG = "hawser:v1:{job:j}:log";

onSharedCluster("a job and a map go on while their slots move", async (world) => {
  const { a, b } = await twoNodes(world);
  const { cluster } = world;
  const { ws, client } = await world.socket();
  const script = new Script<number>();
  await a.job("j").start(script.fn);
  const outcome = outcomeOf(b.job("j").follow());
  using watcher = await watch(b.map<number>("m"));
  let count = 0;
  let written = a.map("m").set("plain", 0);
  const step = () => {
    script.give(count);
    written = Promise.all([written, a.map("m").set("owned", count++, { owner: ws })]).then(
      () => {},
    );
    return turn();
  };
  for (const tag of ["{job:j}", "{map:m}", "{job:j}", "{map:m}"]) {
    const slot = await cluster.slotOf(tag);
    const owner = await cluster.owner(slot);
    await cluster.move(slot, cluster.nodes.find((node) => node !== owner)!, step);
    await step();
  }
  script.end();
  await written;
  assert.deepEqual(await outcome, { items: range(count), end: "done" });
  await watcher.until({ plain: 0, owned: count - 1 });
  await client.close();
  await watcher.until({ plain: 0 });
});

redisTest("a job with nothing to say keeps its lease, even in a full Redis", async () => {
  await using world = await World.onRedis();
  const { a, b } = await twoNodes(world, {}, { lease: 2400 });
  const script = new Script();
  await a.job("j").start(script.fn);
  const outcome = outcomeOf(b.job("j").follow());
  const deadline = async () =>
    Number((await world.redis.command<string>("LINDEX", LOG, 0)).split(" ")[3]);
  await world.redis.command("CONFIG", "SET", "maxmemory", 1);
  const first = await deadline();
  await eventually(async () => assert.ok(await deadline() > first + 2400));
  await assert.rejects(a.job("other").start(script.fn), /BrokerError: .*OOM/);

  // Items wait until there is room.
  await world.redis.command("CONFIG", "RESETSTAT");
  script.give(1, 2).end();
  await eventually(async () =>
    assert.match(await world.redis.command("INFO", "errorstats"), /OOM/)
  );
  await world.redis.command("CONFIG", "SET", "maxmemory", 0);
  assert.deepEqual(await outcome, { items: [1, 2], end: "done" });
});

redisTest(
  "a fast source does not pay a script for each item, nor each follower a read",
  async () => {
    await using world = await World.onRedis();
    const { a, b } = await twoNodes(world);
    const script = new Script().give(0);
    await a.job("j").start(script.fn);
    const outcomes = range(20).map(() => outcomeOf(b.job("j").follow()));
    script.give(...range(10_000).slice(1)).end();
    for (const outcome of outcomes) assert.equal((await outcome).items.length, 10_000);
    const stats = await world.redis.command<string>("INFO", "commandstats");
    assert.ok(Number(stats.match(/cmdstat_evalsha:calls=(\d+)/)![1]) < 150, stats);
  },
);

redisTest("an evicted job is lost, and stays so", async () => {
  await using world = await World.onRedis();
  const { a, b, logged } = await twoNodes(world);
  const script = new Script().give(1);
  await a.job("j").start(script.fn);
  const follower = b.job("j").follow();
  await take(follower, 1);
  assert.deepEqual(await world.redis.command("KEYS", "*"), [LOG]);
  await world.redis.command("DEL", LOG);
  script.give(2);
  assert.deepEqual(await outcomeOf(follower), { items: [], end: "lost" });
  assert.deepEqual(await script.aborted.promise, new JobError("lost"));
  assert.deepEqual(await outcomeOf(b.job("j").follow()), { items: [], end: "lost" });
  assert.equal(await b.job("j").start(script.fn), false);
  assert.match(logged.join(), /job "j" was lost/);
  assert.ok(await world.redis.command<number>("PTTL", LOG) > 0);
});

redisTest(
  "a run whose id was taken after an eviction does not write into the new one",
  async () => {
    await using world = await World.onRedis();
    const { a, b } = await twoNodes(world, {}, { lease: 600_000 });
    const [old, fresh] = [new Script().give("old"), new Script().give("new", "new")];
    await a.job("j").start(old.fn);
    const follower = a.job("j").follow();
    await take(follower, 1);
    await world.redis.command("DEL", LOG);
    assert.equal(await b.job("j").start(fresh.fn), true);
    old.give("old");
    await old.aborted.promise;
    fresh.end();
    assert.deepEqual(await outcomeOf(follower), { items: [], end: "lost" });
    assert.deepEqual(await outcomeOf(a.job("j").follow()), { items: ["new", "new"], end: "done" });
  },
);

for (const state of ["whole", "older", "older than the end"]) {
  redisTest(`a job on a Redis that comes back ${state}`, async () => {
    await using world = await World.onRedis();
    const lease = state === "older than the end" ? 1800 : 30_000;
    const { a, b } = await twoNodes(world, {}, { lease });
    const script = new Script().give(1);
    await a.job("j").start(script.fn);
    const follower = b.job("j").follow();
    await take(follower, 1);
    await world.redis.command("SAVE");
    script.give(2);
    await take(follower, 1);
    if (state === "whole") await world.redis.command("SAVE");
    if (state === "older than the end") script.end();
    const outcome = outcomeOf(follower);
    if (state === "older than the end") await outcome;

    await world.redis.stop();
    if (state !== "older than the end") script.give(3).end();
    await world.redis.start();
    const late = await eventually(() => outcomeOf(b.job("j").follow()));
    if (state === "whole") assert.deepEqual(late, { items: [1, 2, 3], end: "done" });
    else assert.deepEqual(late, { items: [1], end: "lost" });
    assert.equal((await outcome).end, state === "older" ? "lost" : "done");
  });
}

redisTest("a node that is cut off for longer than the lease stops its job", async () => {
  await using world = await World.onRedis();
  await using proxy = await Proxy.start(world.redis.port);
  const { a } = await twoNodes(world, {}, { url: `redis://127.0.0.1:${proxy.port}`, lease: 900 });
  const { b } = await twoNodes(world);
  let pulled = 0;
  const [cutOff, left] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  await a.job("j").start(async function* () {
    yield "first";
    await cutOff.promise;
    try {
      for (;; pulled++) yield "x".repeat(1000);
    } finally {
      left.resolve();
    }
  });
  const follower = b.job("j").follow();
  await take(follower, 1);
  proxy.down();
  cutOff.resolve();
  await left.promise;
  assert.ok(pulled < 70, `The source was held within its window, not pulled ${pulled} times`);
  assert.deepEqual(await outcomeOf(follower), { items: [], end: "lost" });
  await assert.rejects(a.job("j").follow().next(), BrokerError);
  await assert.rejects(a.job("k").start(new Script().fn), BrokerError);
});

redisTest("a batch whose answer was lost is stored once", async () => {
  await using world = await World.onRedis();
  const { a, b } = await twoNodes(world);
  const script = new Script().give(1);
  await a.job("j").start(script.fn);
  const follower = b.job("j").follow();
  await take(follower, 1);
  // As if the node had sent the second item, and heard nothing.
  await world.redis.command("RPUSH", LOG, 2);
  script.give(2, 3).end();
  assert.deepEqual(await outcomeOf(follower), { items: [2, 3], end: "done" });
});

redisTest("a follower whose hub closes gets an error, and the job goes on", async () => {
  await using world = await World.onRedis();
  const { a, b } = await twoNodes(world);
  await a.job("j").start(new Script().give(1).fn);
  const follower = b.job("j").follow();
  await take(follower, 1);
  await Promise.all([assert.rejects(follower.next(), BrokerError), b.close()]);
  assert.equal(await a.job("j").status(), "running");
});

redisTest("a job stored in layout v1 opens whole", async () => {
  await using world = await World.onRedis();
  const { a } = await twoNodes(world);
  const run = "0123456789abcdef01234567";
  await world.redis.command("RPUSH", LOG, `${run} done 600000 1797730000000`, '"a"', '{"b":1}');
  assert.deepEqual(await outcomeOf(a.job("j").follow()), { items: ["a", { b: 1 }], end: "done" });
  const rest = await outcomeOf(a.job("j").follow({ cursor: `${run}.1` }));
  assert.deepEqual(rest.items, [{ b: 1 }]);
});

redisTest("a follower that had every item asks for the status before any more", async () => {
  await using world = await World.onRedis();
  const { a, b } = await twoNodes(world, {}, { lease: 600_000 });
  await a.job("j").start(new Script().give(1).fn);
  const follower = b.job("j").follow();
  await take(follower, 1);
  const next = take(follower, 1);
  await world.redis.command("CONFIG", "SET", "slowlog-log-slower-than", 0, "slowlog-max-len", 999);
  // An item whose report was lost.
  await world.redis.commands(["RPUSH", LOG, 2], ["CLIENT", "KILL", "TYPE", "pubsub"]);
  assert.equal((await next)[0].item, 2);
  const log = await world.redis.command<[0, 0, 0, string[]][]>("SLOWLOG", "GET", -1);
  const reads = log.map(([, , , args]) => args).filter((args) => args.includes("read"));
  assert.ok(
    reads.some((args) => args.slice(-3, -1).join() === "1,0"),
    "A read after 1, of 0 bytes",
  );
});
