import assert from "node:assert/strict";
import { freePort } from "../../support/redis.ts";
import { eventually, redisTest, takeData, World } from "../../rooms/fixtures.ts";
import { assertRunsOnce, Traffic } from "./traffic.ts";

const history = { size: 10_000 };

redisTest("rooms carry on when the sentinels' primary is killed", async () => {
  await using world = await World.onSentinel();
  await using traffic = await Traffic.start(world, await world.hubs({ history }), 30);
  const [primary, replica] = world.sentinels.servers;
  await primary.stop();
  await traffic.verify();
  assert.match(
    world.logged.join("\n"),
    new RegExp(`"main" at 127.0.0.1:${replica.port} .* is back`),
  );
});

redisTest("a publish whose reply is lost has run once", async () => {
  await using world = await World.onSentinel();
  await assertRunsOnce(await world.hub(), world.sentinels.servers[0]);
});

redisTest("a planned failover is followed while the old primary still takes writes", async () => {
  await using world = await World.onSentinel();
  await using traffic = await Traffic.start(world, await world.hubs({ history }), 6);
  const { name, servers: [primary], sentinels: [sentinel] } = world.sentinels;
  await sentinel.command("SENTINEL", "FAILOVER", name);
  await eventually(async () => assert.deepEqual(await primary.command("PUBSUB", "CHANNELS"), []));
  assert.equal((await primary.command<string[]>("ROLE"))[0], "master");
  await traffic.verify();
});

redisTest("losing a sentinel, or all of them, does not disturb the rooms", async () => {
  await using world = await World.onSentinel({ count: 2 });
  const { name, urls, sentinels } = world.sentinels;
  const sentinel = { name, urls: [`redis://127.0.0.1:${freePort()}`, ...urls] };
  const hub = await world.hub({}, { sentinel });
  await using traffic = await Traffic.start(world, [hub], 2);
  await sentinels[0].stop();
  await eventually(() => assert.match(world.logged.join("\n"), /\(discovery\) is back/));
  await sentinels[1].stop();
  await traffic.flowing();
  assert.equal(await traffic.verify(), 0);
  assert.deepEqual(traffic.rejections, []);
  await assert.rejects((await world.hub()).room("r").publish("x"), /Sentinel at .* unreachable/);
});

redisTest("a sentinel that names a dead primary is passed over", async () => {
  await using world = await World.onSentinel({ count: 2 });
  const { name, sentinels: [stale] } = world.sentinels;
  await stale.command("SENTINEL", "REMOVE", name);
  await stale.command("SENTINEL", "MONITOR", name, "127.0.0.1", freePort(), 2);
  const room = (await world.hub()).room("r");
  assert.equal((await eventually(() => room.publish("x"))).offset, 1);
});

redisTest("the primary has the sentinels' login and database, or a login of its own", async () => {
  await using world = await World.onSentinel({
    password: "s3cret-1",
    sentinelPassword: "s3cret-2",
  });
  const { name, urls, servers: [primary], sentinels: [sentinel] } = world.sentinels;
  await assert.rejects((await world.hub()).room("r").publish("x"), /"main" at .*WRONGPASS/);
  const own = { name, urls: [`${urls[0]}/3`], primary: { password: "s3cret-1" } };
  const room = (await world.hub({}, { sentinel: own })).room("r");
  using messages = room.subscribe();
  await room.publish("x");
  assert.deepEqual(await takeData(messages, 1), ["x"]);
  assert.match(await primary.command<string>("INFO", "keyspace"), /^db3:/m);

  await sentinel.command("ACL", "SETUSER", "default", "nopass");
  const shared = { name, urls: [`redis://:s3cret-1@127.0.0.1:${sentinel.port}/3`] };
  assert.equal(
    (await (await world.hub({}, { sentinel: shared })).room("r").publish("x")).offset,
    2,
  );
  assert.doesNotMatch(world.logged.join(), /s3cret/);
});

redisTest("a sentinel's user needs only the documented commands", async () => {
  await using world = await World.onSentinel();
  const { name, sentinels: [sentinel] } = world.sentinels;
  const page = await Deno.readTextFile(new URL("../../../docs/redis.md", import.meta.url));
  const rule = /`(\+sentinel[^`]+)`/.exec(page)![1].split(/\s+/);
  await sentinel.command("ACL", "SETUSER", "app", "on", ">pw", ...rule);
  const urls = [sentinel.url.replace("//", "//app:pw@")];
  const hub = await world.hub({}, { sentinel: { name, urls, primary: {} } });
  assert.equal((await hub.room("r").publish("x")).offset, 1);
  assert.deepEqual([world.logged, await sentinel.command("ACL", "LOG")], [[], []]);
});

redisTest("a wrong name, and a sentinel and a server mixed up, are told apart", async () => {
  await using world = await World.onSentinel();
  const { name, urls, servers } = world.sentinels;
  const wrong: [Parameters<World["hub"]>[1], RegExp][] = [
    [{ sentinel: { name: "other", urls } }, /knows no primary named "other"/],
    [{ sentinel: { name, urls: [servers[0].url] } }, /not a sentinel, so give it as "url"/],
    [{ sentinel: undefined, url: urls[0] }, /is a sentinel, so give it as "sentinel: /],
    [{ sentinel: undefined, url: `${urls[0]}/1` }, /is a sentinel, so give it as "sentinel: /],
    [{ sentinel: undefined, url: servers[1].url }, /is a replica, not the primary/],
    [{ sentinel: undefined, url: servers.map(({ url }) => url) }, /they are not a Cluster/],
  ];
  for (const [options, message] of wrong) {
    await using hub = await world.hub({}, options);
    await assert.rejects(hub.room("r").publish("x"), message);
    await assert.rejects(hub.room("r").subscribe().next(), message);
  }
});
