import assert from "node:assert/strict";
import { slotOf } from "../../../src/brokers/redis/slots.ts";
import { freePort, type RedisServer } from "../../support/redis.ts";
import { eventually, onSharedCluster, redisTest, takeData, World } from "../../rooms/fixtures.ts";
import { assertRunsOnce, Traffic } from "./traffic.ts";

const history = { size: 10_000 };

/** Any primary but the slot's own. */
async function stranger(world: World, slot: number): Promise<RedisServer> {
  const owner = await world.cluster.owner(slot);
  return world.cluster.nodes.find((node) => node !== owner)!;
}

onSharedCluster("names hash to the slots that Redis gives them", async ({ cluster }) => {
  for (const name of ["", "a", "{room:r}:meta", "p:{id:%007b}:{x}", "{}{a}", "a{b", "}{a}"]) {
    assert.equal(slotOf(name), await cluster.slotOf(name), name);
  }
});

onSharedCluster("one node's URL is enough, and channels are sharded", async (world) => {
  const hub = await world.hub({}, { url: world.cluster.urls[0] });
  for (let i = 0; i < 12; i++) {
    using messages = hub.room(`${i}`).subscribe();
    await hub.room(`${i}`).publish("x");
    assert.deepEqual(await takeData(messages, 1), ["x"]);
    assert.deepEqual(await world.cluster.everywhere("PUBSUB", "CHANNELS"), [[], [], []]);
  }
  for (const count of await world.cluster.everywhere<number>("DBSIZE")) assert.ok(count > 0);
  assert.deepEqual(world.logged, []);
});

onSharedCluster("seeds that are down or hang do not fail the first call", async (world) => {
  using silent = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const dead = [freePort(), silent.addr.port].map((port) => `redis://127.0.0.1:${port}`);
  const hub = await world.hub({}, { url: [...dead, world.cluster.urls[1]] });
  assert.equal((await hub.room("r").publish("x")).offset, 1);
});

onSharedCluster("a database other than 0 is refused with the reason", async (world) => {
  const hub = await world.hub({}, { url: `${world.cluster.urls[0]}/1` });
  await assert.rejects(hub.room("r").publish("x"), /a Cluster, which has only database 0/);
});

onSharedCluster("closing finishes the publishes that wait for the Cluster", async (world) => {
  const hub = await world.hub();
  const publishes = Array.from({ length: 300 }, () => hub.room("r").publish("x"));
  await hub.close();
  assert.equal((await Promise.all(publishes))[299].offset, 300);
});

onSharedCluster("publishes keep their order while their slot moves key by key", async (world) => {
  const [a, b] = await world.hubs({ history });
  await b.room("r").join((await world.socket()).ws);
  using messages = b.room("r").subscribe();
  await messages.ready;
  const publishes: Promise<{ offset: number }>[] = [];
  const publish = () => {
    const text = String(publishes.length);
    publishes.push(a.room("r").publish(text, { key: text }));
  };
  const slot = slotOf("{room:r}");
  await world.cluster.everywhere("CONFIG", "RESETSTAT");
  for (let moves = 0; moves < 3; moves++) {
    publish();
    await publishes.at(-1);
    await world.cluster.move(slot, await stranger(world, slot), async () => {
      for (let i = 0; i < 5; i++) publish();
      await new Promise((resolve) => setTimeout(resolve, 60));
    });
  }
  const offsets = (await Promise.all(publishes)).map(({ offset }) => offset);
  assert.deepEqual(offsets, offsets.map((_, i) => i + 1));
  assert.deepEqual(await takeData(messages, offsets.length), offsets.map((_, i) => String(i)));
  const errors = (await world.cluster.everywhere("INFO", "errorstats")).join();
  for (const code of ["ASK", "TRYAGAIN"]) assert.match(errors, new RegExp(`errorstat_${code}:`));
});

onSharedCluster("a slot that stays half moved fails calls, which use no offset", async (world) => {
  const room = (await world.hub({ history }, { timeout: 300 })).room("r");
  await eventually(() => room.publish("1", { key: "1" }));
  const slot = slotOf("{room:r}");
  let checked = false;
  await world.cluster.move(slot, await stranger(world, slot), async () => {
    if (!checked) await assert.rejects(room.publish("x"), /^BrokerError: .* (TRYAGAIN|ASK)/);
    checked = true;
  });
  assert.equal((await eventually(() => room.publish("2", { key: "2" }))).offset, 2);
});

onSharedCluster("a slot that leaves and returns unnoticed is subscribed again", async (world) => {
  const [a, b] = await world.hubs();
  const { ws, client } = await world.socket();
  await b.room("r").join(ws, { id: "a" });
  const slot = slotOf("{id:a}");
  const [home, away] = [await world.cluster.owner(slot), await stranger(world, slot)];
  // The pause holds the connection's own check back, so that the notice is taken for its reply.
  const [homeId, awayId] = await Promise.all([home, away].map((n) => n.command("CLUSTER", "MYID")));
  await eventually(async () => {
    const clients = await home.command<string>("CLIENT", "LIST", "TYPE", "PUBSUB");
    assert.match(clients, /ssub=[1-9]/);
  });
  await home.commands(
    ["CLIENT", "PAUSE", 1500],
    ["CLUSTER", "SETSLOT", slot, "NODE", String(awayId)],
    ["CLUSTER", "SETSLOT", slot, "NODE", String(homeId)],
  );
  await eventually(async () => assert.ok(await a.sendTo("a", "x")));
  assert.equal(await client.receiveText(), "x");
  assert.equal(await a.sendTo("nobody", "x"), false);
});

onSharedCluster("lost scripts, a full memory and a forbidden MULTI keep order", async (world) => {
  const room = (await world.hub({ history })).room("r");
  const burst = () => Promise.allSettled(Array.from({ length: 20 }, () => room.publish("x")));
  let offset = 0;
  async function inOrder() {
    for (const result of await burst()) {
      assert.equal(result.status === "fulfilled" ? result.value.offset : result.reason, ++offset);
    }
  }
  await inOrder();
  await world.cluster.everywhere("SCRIPT", "FLUSH");
  await inOrder();
  await world.cluster.everywhere("CONFIG", "SET", "maxmemory", 1);
  const refused = await burst();
  await world.cluster.everywhere("CONFIG", "SET", "maxmemory", 0);
  for (const result of refused) {
    assert.match(result.status === "rejected" && result.reason.message, /OOM/);
  }
  await inOrder();
  await world.cluster.everywhere("ACL", "SETUSER", "default", "-multi");
  await inOrder().finally(() => world.cluster.everywhere("ACL", "SETUSER", "default", "+@all"));
});

onSharedCluster("a publish whose reply is lost has run once", async (world) => {
  await assertRunsOnce(await world.hub(), await world.cluster.owner(slotOf("{room:r}")));
});

onSharedCluster("rooms carry on when connections are cut", async (world) => {
  await using traffic = await Traffic.start(world, await world.hubs({ history }), 6);
  for (const type of ["normal", "pubsub", "normal", "pubsub"]) {
    await world.cluster.everywhere("CLIENT", "KILL", "TYPE", type);
    await traffic.flowing();
  }
  assert.equal(await traffic.verify(), 0);
});

redisTest("nothing is lost, doubled or reordered while a third of the slots move", async () => {
  await using world = await World.onCluster();
  await using traffic = await Traffic.start(world, await world.hubs({ history }), 30);
  const [from, to] = world.cluster.nodes;
  const [fromId, toId] = await Promise.all([from, to].map((n) => n.command("CLUSTER", "MYID")));
  const { success, stdout } = await new Deno.Command("redis-cli", {
    args: [
      ...["--cluster", "reshard", `127.0.0.1:${from.port}`, "--cluster-slots", "5461"],
      ...["--cluster-from", `${fromId}`, "--cluster-to", `${toId}`, "--cluster-yes"],
    ],
  }).output();
  assert.ok(success, new TextDecoder().decode(stdout.slice(-500)));
  assert.ok(await world.cluster.owner(5460) === to);
  assert.equal(await traffic.verify(), 0);
  assert.deepEqual(traffic.rejections, []);
});

redisTest("rooms carry on through a planned failover, then a killed primary", async () => {
  await using world = await World.onCluster({ replica: true, password: "s3cret" });
  await using traffic = await Traffic.start(world, await world.hubs({ history }), 30);
  const [first, , , second] = world.cluster.nodes;
  const late = (await world.hub({ history }, { url: second.url })).room("late");
  await late.publish("This hub will first subscribe when its only seed is dead");
  await second.command("CLUSTER", "FAILOVER");
  await eventually(async () => {
    assert.match(await first.command<string>("INFO", "replication"), /master_link_status:up/);
    assert.deepEqual(await first.command("PUBSUB", "SHARDCHANNELS"), []);
  });
  await traffic.flowing();
  assert.equal(traffic.gaps, 0);
  await second.stop();
  await eventually(() => world.cluster.owner(0));
  await traffic.verify();
  await eventually(async () => await late.join((await world.socket()).ws));
  assert.doesNotMatch(world.logged.join(), /s3cret/);
});

onSharedCluster("a primary that hangs holds up no other's reads or leases", async (world) => {
  const hub = await world.hub({}, { lease: 900, timeout: 60_000 });
  const names = Array.from({ length: 900 }, (_, i) => `${i}`);
  const [hangs, sound] = await Promise.all([0, 16383].map((slot) => world.cluster.owner(slot)));
  const ranges = await sound.command<[number, number, [string, number]][]>("CLUSTER", "SLOTS");
  const roomsOn = (server: { port: number }) =>
    names.filter((name) => {
      const slot = slotOf(`{room:${name}}`);
      return ranges.some(([from, to, [, port]]) =>
        port === server.port && from <= slot && slot <= to
      );
    }).map((name) => hub.room(name));
  const [stuck, [room]] = [roomsOn(hangs), roomsOn(sound)];
  const { ws } = await world.socket();
  await Promise.all([room, ...stuck].map((each) => each.join(ws, { id: "a" })));
  const deadline = async () => {
    const leases = `hawser:v1:{room:${room.name}}:leases`;
    return Number((await sound.command<string[]>("ZRANGE", leases, 0, 0, "WITHSCORES"))[1]);
  };

  hangs.pause();
  const reads = Promise.all(stuck.map((each) => each.members()));
  try {
    const first = await deadline();
    await eventually(async () => assert.ok(await deadline() > first + 900));
    assert.deepEqual(await room.history(), []);
  } finally {
    hangs.resume();
  }
  await reads;
});
