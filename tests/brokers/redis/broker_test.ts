import assert from "node:assert/strict";
import { BrokerError, GapError } from "../../../mod.ts";
import { needs } from "../../support/needs.ts";
import { freePort } from "../../support/redis.ts";
import { eventually, redisTest, takeData, World } from "../../rooms/fixtures.ts";

const PASSWORD = "s3cret/p@ss word%";

redisTest("keys have a prefix, a version, a hash tag and an expiry", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub({ history: {} }, { prefix: "app" })).room("a {b}");
  await room.join((await world.socket()).ws, { id: "user-1" });
  await room.publish("x", { key: "k" });
  const base = "app:v1:{room:a%0020%007bb%007d}:";
  const parts = ["history", "key-order", "keys", "leases", "members", "meta", "seats"];
  const keys = (await world.redis.command<string[]>("KEYS", "*{room:*")).sort();
  assert.deepEqual(keys, parts.map((part) => base + part));
  for (const key of keys) assert.ok(await world.redis.command<number>("PTTL", key) > 0, key);
  const channels = (await world.redis.command<string[]>("PUBSUB", "CHANNELS")).sort();
  assert.deepEqual(channels, [
    "app:v1:{hub:disconnects}:messages@0",
    "app:v1:{id:user-1}:direct@0",
    `${base}messages@0`,
  ]);
});

redisTest("a node subscribes only while it has members, through any churn", async () => {
  await using world = await World.onRedis();
  const hub = await world.hub();
  const room = hub.room("r");
  await room.publish("no members");
  assert.deepEqual(await world.redis.command("PUBSUB", "CHANNELS"), []);
  for (let i = 0; i < 20; i++) {
    room.subscribe()[Symbol.dispose]();
    using messages = room.subscribe();
    await room.publish(`${i}`);
    assert.deepEqual(await takeData(messages, 1), [`${i}`]);
  }
  await (await room.join((await world.socket()).ws)).leave();
  assert.deepEqual(await world.redis.command("PUBSUB", "CHANNELS"), []);
});

redisTest("a room's keys last while it has a member, and expire after", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub({ history: { ttl: 50 } }, { lease: 600 })).room("r");
  const member = await room.join((await world.socket()).ws);
  await room.publish("1");
  // This key marks the time at which the room's would go, if nothing renewed them.
  await world.redis.command("SET", "mark", "", "PX", 1300);
  await eventually(async () => assert.equal(await world.redis.command("EXISTS", "mark"), 0));
  const since = await room.publish("2");
  assert.deepEqual(since, { ...member.position, offset: 2 });
  assert.equal((await room.members()).length, 1);
  await member.leave();
  await eventually(async () => assert.deepEqual(await world.redis.command("KEYS", "*"), []));
  for (const text of ["1", "2", "3"]) await room.publish(text);
  await assert.rejects(room.subscribe({ since }).next(), GapError);
});

redisTest("prefixes and databases keep applications apart", async () => {
  await using world = await World.onRedis();
  const hubs = [
    await world.hub(),
    await world.hub({}, { prefix: "other" }),
    await world.hub({}, { url: `${world.redis.url}/1` }),
  ];
  const streams = hubs.map((hub) => hub.room("r").subscribe());
  await Promise.all(streams.map(({ ready }) => ready));
  await hubs[0].room("s").join((await world.socket()).ws, { id: "a" });
  for (const [i, hub] of hubs.entries()) {
    assert.equal((await hub.room("r").publish(`${i}`)).offset, 1);
    assert.deepEqual(await takeData(streams[i], 1), [`${i}`]);
    assert.equal(await hub.sendTo("a", "x"), i === 0);
  }
});

redisTest("flushed scripts and foreign messages on its channels do no harm", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub()).room("r");
  using messages = room.subscribe();
  using events = room.presence();
  await Promise.all([messages.ready, events.ready]);
  await world.redis.command("SCRIPT", "FLUSH");
  for (const channel of await world.redis.command<string[]>("PUBSUB", "CHANNELS")) {
    for (const junk of ["", "junk\n{", "12"]) await world.redis.command("PUBLISH", channel, junk);
  }
  await Promise.all(["1", "2", "3"].map((text) => room.publish(text)));
  assert.deepEqual(await takeData(messages, 3), ["1", "2", "3"]);
  await room.join((await world.socket()).ws, { id: "a" });
  assert.equal((await events.next()).value.id, "a");
});

redisTest("a password works, and a wrong one is reported without showing it", async () => {
  await using world = await World.onRedis({ password: PASSWORD });
  assert.equal((await (await world.hub()).room("r").publish("x")).offset, 1);
  const url = world.redis.url.replace("s3cret", "s3cret-wrong");
  const error = await (await world.hub({}, { url })).room("r").publish("x").catch((e) => e);
  assert.ok(error instanceof BrokerError);
  assert.match(error.message, /^Cannot publish: Redis at 127.0.0.1:\d+ .*WRONGPASS/);
  assert.match(world.logged.join(), /WRONGPASS/);
  assert.doesNotMatch(Deno.inspect([error, world.logged], { depth: 9 }), /s3cret/);
});

redisTest("a Redis that quotes the password back does not get it into the log", async () => {
  await using world = await World.onRedis({
    password: PASSWORD,
    args: ["--rename-command", "HELLO", ""],
  });
  const error = await (await world.hub()).room("r").publish("x").catch((e) => e);
  assert.match(error.message, /unknown command 'HELLO'/);
  assert.doesNotMatch(Deno.inspect([error, world.logged], { depth: 9 }), /s3cret/);
});

redisTest("a user with only the documented commands can do everything", async () => {
  await using world = await World.onRedis();
  const page = await Deno.readTextFile(new URL("../../../docs/redis.md", import.meta.url));
  const rule = /^ACL SETUSER[^`]+/m.exec(page)![0].trim().split(/\s+/);
  await world.redis.command(...rule);
  const url = world.redis.url.replace("//", "//hawser:PASSWORD@") + "/2";
  const hub = await world.hub({ history: { size: 1 }, keys: { size: 1 } }, { url });
  const room = hub.room("r");
  const { ws, client } = await world.socket();
  for (const key of ["a", "b"]) await room.publish(key, { key });
  await room.join(ws, { id: "a", recent: 1 });
  assert.equal(await client.receiveText(), "b");
  assert.equal(await hub.sendTo("a", "x"), true);
  assert.equal((await room.members()).length, 1);
  await room.leave(ws);
  assert.deepEqual([world.logged, await world.redis.command("ACL", "LOG")], [[], []]);
});

needs("redis-server", "openssl")("TLS works, and an unknown certificate is refused", async () => {
  await using stack = new AsyncDisposableStack();
  const cwd = stack.adopt(await Deno.makeTempDir(), (dir) => Deno.remove(dir, { recursive: true }));
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
  for (
    const rest of [
      "-subj /CN=authority -keyout ca.key -out ca.pem",
      "-subj /CN=localhost -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca.key " +
      "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    ]
  ) {
    const args = `${request} ${rest}`.split(" ");
    assert.ok((await new Deno.Command("openssl", { args, cwd }).output()).success);
  }
  const port = freePort();
  await using world = await World.onRedis({
    args: [
      ...["--tls-port", `${port}`, "--tls-auth-clients", "optional"],
      ...["--tls-cert-file", `${cwd}/cert.pem`, "--tls-key-file", `${cwd}/key.pem`],
      ...["--tls-ca-cert-file", `${cwd}/ca.pem`],
    ],
  });
  const url = `rediss://127.0.0.1:${port}`;
  const [ca, cert, key] = ["ca", "cert", "key"].map((f) =>
    Deno.readTextFileSync(`${cwd}/${f}.pem`)
  );
  const room = (await world.hub({}, { url, tls: { ca } })).room("r");
  using messages = room.subscribe();
  await room.publish(Uint8Array.of(1, 2));
  assert.deepEqual(await takeData(messages, 1), [Uint8Array.of(1, 2)]);
  await assert.rejects((await world.hub({}, { url })).room("r").publish("x"), /certificate/i);
  await world.redis.command("CONFIG", "SET", "tls-auth-clients", "yes");
  const mutual = await world.hub({}, { url, tls: { ca, cert, key } });
  assert.equal((await mutual.room("r").publish("x")).offset, 2);
});

needs()("brokers share one class of client, which is slow to build", async () => {
  const { newClient } = await import("../../../src/brokers/redis/client.ts");
  const { toSettings } = await import("../../../src/brokers/redis/settings.ts");
  const [a, b] = [1, 2].map((port) =>
    newClient(toSettings({ url: `redis://127.0.0.1:${port}` }), new AbortController().signal)
  );
  assert.ok(a.constructor === b.constructor);
});

needs()("a wrong option is refused by name, without showing the URL", async () => {
  const { redisBroker } = await import("../../../src/brokers/redis/mod.ts");
  const url = "redis://:s3cret@127.0.0.1:1";
  const urls = [undefined, "s3cret", "http://:s3cret@h", "redis://:s3cret%@h", `${url}/s3cret`];
  const wrong: [object, RegExp][] = [
    ...urls.map((url): [object, RegExp] => [{ url }, /option "url"/]),
    [{ url: [] }, /option "url": the list is empty/],
    [{ url: [url, "s3cret"] }, /option "url"/],
    [{ url: [url, "rediss://h"] }, /option "url": its URLs differ/],
    [{ url, sentinel: { name: "m", urls: [url] } }, /option "url" together with "sentinel"/],
    [{ sentinel: url }, /option "sentinel"/],
    [{ sentinel: { urls: [url] } }, /option "sentinel.name"/],
    [{ sentinel: { name: "m" } }, /option "sentinel.urls"/],
    [{ sentinel: { name: "m", urls: [url], password: "s3cret" } }, /option "password"/],
    [{ sentinel: { name: "m", urls: [url], primary: "s3cret" } }, /option "sentinel.primary"/],
    [{ url: "rediss://h", tls: { ca: "./s3cret.pem" } }, /option "tls.ca": .* path/],
    [{ url, prefix: "{a}" }, /option "prefix"/],
    [{ url, timeout: 0 }, /option "timeout"/],
    [{ url, lease: 1.5 }, /option "lease"/],
    [{ url, tls: {} }, /option "tls"/],
    [{ url: "rediss://h", tls: { key: ["s3cret"] } }, /option "tls.key"/],
    [{ url, logger: {} }, /option "logger"/],
    [{ url, password: "s3cret" }, /option "password"/],
  ];
  for (const [options, message] of wrong) {
    assert.throws(() => redisBroker(options as never), (error: Error) => {
      assert.match(error.message, message);
      return !Deno.inspect(error).includes("s3cret");
    });
  }
});
