import assert from "node:assert/strict";
import { BrokerError } from "../../../mod.ts";
import { Proxy } from "../../support/proxy.ts";
import { type RedisServer, startRedis } from "../../support/redis.ts";
import { eventually, redisTest, takeData, texts, World } from "../../rooms/fixtures.ts";

const channels = (redis: RedisServer) => redis.command<string[]>("PUBSUB", "CHANNELS", "*:*{[ri]*");

/** Each makes Redis refuse most commands, and returns the way to end that. */
const REFUSALS: Record<string, (redis: RedisServer) => Promise<() => Promise<unknown>>> = {
  async BUSY(redis) {
    await redis.command("CONFIG", "SET", "busy-reply-threshold", 10);
    const script = redis.command("EVAL", "for i = 1, 2e10 do end", 0).catch(() => {});
    await eventually(() => assert.rejects(redis.command("PING"), /BUSY/));
    return () => Promise.all([redis.command("SCRIPT", "KILL"), script]);
  },
  async LOADING(redis) {
    await redis.command("DEBUG", "POPULATE", 5000, "filler", 100);
    await redis.command("CONFIG", "SET", "key-load-delay", 5000);
    const reload = redis.command("DEBUG", "RELOAD");
    await eventually(() => assert.rejects(redis.command("PING"), /LOADING/));
    return () => Promise.all([redis.command("CONFIG", "SET", "key-load-delay", 0), reload]);
  },
  async NOPERM(redis) {
    await redis.command("ACL", "SETUSER", "default", "-@scripting", "-@pubsub");
    return () => redis.command("ACL", "SETUSER", "default", "+@all");
  },
};

const args = ["--enable-debug-command", "yes", "--loading-process-events-interval-bytes", "1024"];

for (const [code, refuse] of Object.entries(REFUSALS)) {
  redisTest(`a join and a leave that meet ${code} are made good`, async () => {
    await using world = await World.onRedis({ args });
    const hub = await world.hub({ history: {} }, { lease: 1500 });
    const [staying, leaving, late] = await Promise.all([1, 2, 3].map(() => world.socket()));
    await hub.room("r").join(staying.ws, { id: "staying" });
    await hub.room("s").join(leaving.ws, { id: "leaving", exclusive: true });
    const before = await channels(world.redis);
    const relent = await refuse(world.redis);
    await hub.room("s").leave(leaving.ws);
    await assert.rejects(hub.room("t").join(late.ws, { id: "late" }), new RegExp(code));
    await assert.rejects(hub.room("r").publish("x"), BrokerError);
    await relent();
    await eventually(async () => {
      const kept = before.filter((name) => /room:r|id:staying/.test(name));
      assert.deepEqual((await channels(world.redis)).sort(), kept.sort());
      for (const name of ["s", "t"]) assert.deepEqual(await hub.room(name).members(), []);
    });
    assert.equal(await hub.sendTo("leaving", "x"), false);
    await hub.room("r").publish("1");
    assert.equal(await staying.client.receiveText(), "1");
  });

  redisTest(`connections that are lost during ${code} are made good`, async () => {
    await using world = await World.onRedis({ args });
    await using proxy = await Proxy.start(world.redis.port);
    const hub = await world.hub({ history: {} }, { url: `redis://127.0.0.1:${proxy.port}` });
    const { ws, client } = await world.socket();
    await hub.room("r").join(ws, { id: "a" });
    const relent = await refuse(world.redis);
    proxy.cut();
    await eventually(() => assert.match(world.logged.join("\n"), RegExp(`subscriptions.*${code}`)));
    await relent();
    await (await world.hub({ history: {} })).room("r").publish("1");
    assert.equal(await client.receiveText(), "1");
    await eventually(async () => assert.ok(await hub.sendTo("a", "direct")));
    assert.equal(await client.receiveText(), "direct");
  });
}

redisTest("a hub can connect to a full Redis, and hears what follows", async () => {
  await using world = await World.onRedis();
  const [a, b] = await world.hubs();
  const { ws, client } = await world.socket();
  await a.room("r").join(ws, { id: "a" });
  await world.redis.command("CONFIG", "SET", "maxmemory", 1);
  await world.redis.command("CLIENT", "KILL", "TYPE", "pubsub");
  await eventually(async () => assert.ok(await b.sendTo("a", "direct")));
  await world.redis.command("CONFIG", "SET", "maxmemory", 0);
  await b.room("r").publish("1");
  assert.deepEqual(await texts(client, 2), ["direct", "1"]);
});

redisTest("one forbidden channel keeps no other out, and returns when allowed", async () => {
  await using world = await World.onRedis();
  const publisher = await world.hub({ history: {} });
  await world.redis.command("ACL", "SETUSER", "app", "on", ">pw", "~*", "&*", "+@all");
  const url = world.redis.url.replace("//", "//app:pw@");
  const hub = await world.hub({ history: {} }, { url });
  using allowed = hub.room("r").subscribe();
  using forbidden = hub.room("s").subscribe();
  await Promise.all([allowed.ready, forbidden.ready]);
  // Redis cuts a subscriber that loses one of its channels.
  await world.redis.command("ACL", "SETUSER", "app", "resetchannels", "&*{room:r}*");
  await eventually(async () => assert.equal((await channels(world.redis)).length, 1));
  for (const name of ["r", "s"]) await publisher.room(name).publish(name);
  assert.deepEqual(await takeData(allowed, 1), ["r"]);
  await world.redis.command("ACL", "SETUSER", "app", "allchannels");
  assert.deepEqual(await takeData(forbidden, 1), ["s"]);
});

redisTest("after FAILOVER with a late address, nothing stays on the replica", async () => {
  await using world = await World.onRedis({ args: ["--repl-diskless-sync-delay", "0"] });
  const old = world.redis;
  await using next = await startRedis({ args: ["--replicaof", `127.0.0.1 ${old.port}`] });
  await using proxy = await Proxy.start(old.port);
  const behind = () => world.hub({ history: {} }, { url: `redis://127.0.0.1:${proxy.port}` });
  // Each of these learns of the failover in its own way: two of them never write.
  const [listener, publisher, sender] = [await behind(), await behind(), await behind()];
  const { ws, client } = await world.socket();
  await listener.room("r").join(ws, { id: "a" });
  await publisher.room("r").publish("1");
  assert.equal(await sender.sendTo("a", "before"), true);
  await eventually(async () => assert.match(await old.command<string>("INFO"), /state=online/));
  await old.command("FAILOVER");
  await eventually(async () => assert.match(await next.command<string>("INFO"), /role:master/));

  await assert.rejects(publisher.room("r").publish("x"), BrokerError);
  await assert.rejects(sender.sendTo("nobody", "x"), /is a replica/);
  await eventually(async () => assert.deepEqual(await channels(old), []));
  await (await world.hub({ history: {} }, { url: next.url })).room("r").publish("2");
  proxy.targets = [next.port];
  assert.deepEqual(await texts(client, 3), ["1", "before", "2"]);
  await eventually(async () => assert.ok(await sender.sendTo("a", "after")));
  await eventually(() => publisher.room("r").publish("3"));
  assert.deepEqual(await texts(client, 2), ["after", "3"]);
  assert.deepEqual((await listener.room("r").members()).map(({ id }) => id), ["a"]);
});
