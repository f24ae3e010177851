/** Servers that will not do, servers that forbid things, and TLS to servers that are found. */

import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { makeCertificate } from "../../gateway/certificate.ts";
import { needs } from "../../support/needs.ts";
import { freePort, startRedis } from "../../support/redis.ts";
import { eventually, onSharedCluster, redisTest, takeData, World } from "../../rooms/fixtures.ts";
import { Traffic } from "./traffic.ts";

/** Answers each command that it is sent with what `answer` makes of its name. */
async function mockServer(answer: (command: string) => string) {
  const server = net.createServer((socket) => {
    socket.on("error", () => {}).on("data", (chunk) => {
      for (const [, name] of String(chunk).matchAll(/\*\d+\r\n\$\d+\r\n(\w+)/g)) {
        socket.write(answer(name.toUpperCase()));
      }
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `redis://127.0.0.1:${(server.address() as net.AddressInfo).port}`,
    [Symbol.asyncDispose]: () => new Promise<void>((resolve) => server.close(() => resolve())),
  };
}

const REDIS_6: Record<string, string> = {
  HELLO: "%3\r\n+version\r\n+6.2.14\r\n+mode\r\n+standalone\r\n+role\r\n+master\r\n",
  PING: "+PONG\r\n",
};

const MOCKS: [string, (command: string) => string, RegExp][] = [
  ["Redis 5", (name) => `-ERR unknown command \`${name}\`\r\n`, /needs Redis 7.0 or later/],
  [
    "Redis 6",
    (name) => REDIS_6[name] ?? "-ERR Error compiling script\r\n",
    /version 6.2.14, and Hawser needs Redis 7.0 or later/,
  ],
  ["a web server", () => "HTTP/1.1 400 Bad Request\r\n\r\n", /is not Redis/],
];

for (const [what, answer, message] of MOCKS) {
  redisTest(`a mock of ${what} is unusable, and the error says why`, async () => {
    await using server = await mockServer(answer);
    await using world = await World.onRedis();
    const room = (await world.hub({}, { url: server.url })).room("r");
    await assert.rejects(room.publish("x"), message);
    await assert.rejects(room.subscribe().next(), message);
    assert.match(world.logged.join(), /is unusable/);
  });
}

redisTest("a missing password, and a Cluster that was never formed, are named", async () => {
  const args = ["--cluster-enabled", "yes", "--cluster-port", String(freePort())];
  await using world = await World.onRedis({ password: "s3cret", args });
  await assert.rejects((await world.hub()).room("r").publish("x"), /no slot is served/);
  const url = `redis://127.0.0.1:${world.redis.port}`;
  await assert.rejects((await world.hub({}, { url })).room("r").publish("x"), /wants a password/);
});

redisTest("an evicting policy gets one warning, and noeviction none", async () => {
  await using world = await World.onRedis();
  const first = await world.hub();
  await first.room("r").publish("x");
  await first.close();
  assert.deepEqual(world.logged, []);
  await world.redis.command("CONFIG", "SET", "maxmemory-policy", "volatile-lru");
  const room = (await world.hub()).room("r");
  await room.join((await world.socket()).ws);
  await world.redis.command("CLIENT", "KILL", "TYPE", "normal");
  await eventually(() => room.publish("x"));
  const warnings = world.logged.filter((line) => /maxmemory-policy volatile-lru/.test(line));
  assert.equal(warnings.length, 1);
});

const NOT_DANGEROUS = ["ACL", "SETUSER", "app", "on", ">pw", "~*", "&*", "+@all", "-@dangerous"];

async function carriesTraffic(world: World, url: string): Promise<void> {
  const hubs = [
    await world.hub({ history: {} }, { url }),
    await world.hub({ history: {} }, { url }),
  ];
  await using traffic = await Traffic.start(world, hubs, 4);
  assert.equal(await traffic.verify(), 0);
  const job = hubs[0].job<string>(url);
  await job.start(async function* () {
    yield "item";
  });
  assert.equal((await Array.fromAsync(hubs[1].job(url).follow())).length, 1);
  await hubs[0].map("m").set("key", 1, { owner: (await world.socket()).ws });
  assert.equal(await hubs[1].map("m").get("key"), 1);
  assert.deepEqual([traffic.rejections, world.logged], [[], []]);
}

redisTest("a user without the dangerous commands tries none of them", async () => {
  await using world = await World.onRedis();
  await world.redis.command(...NOT_DANGEROUS);
  await carriesTraffic(world, world.redis.url.replace("//", "//app:pw@"));
  assert.deepEqual(await world.redis.command("ACL", "LOG"), []);
});

redisTest("a Redis that has neither INFO nor CONFIG will do", async () => {
  const args = ["INFO", "CONFIG", "CLIENT"].flatMap((name) => ["--rename-command", name, ""]);
  await using world = await World.onRedis({ args });
  await carriesTraffic(world, world.redis.url);
});

onSharedCluster("the documented commands will do, as will all but the dangerous", async (world) => {
  const page = await Deno.readTextFile(new URL("../../../docs/redis.md", import.meta.url));
  const rules = page.match(/^ACL SETUSER[^`]+/gm)!.map((rule) => rule.trim().split(/\s+/));
  for (const rule of [...rules, NOT_DANGEROUS]) await world.cluster.everywhere(...rule);
  for (const login of ["hawser:PASSWORD", "app:pw"]) {
    await using own = World.at(world.cluster);
    await carriesTraffic(own, world.cluster.urls[0].replace("//", `//${login}@`));
  }
  assert.deepEqual(await world.cluster.everywhere("ACL", "LOG"), [[], [], []]);
});

needs("redis-server", "openssl")("TLS reaches servers that are named by IP address", async (t) => {
  await using certificate = await makeCertificate();
  const { folder, cert } = certificate;
  const secured = (port: number) => [
    ...["--tls-port", `${port}`, "--tls-auth-clients", "no", "--tls-replication", "yes"],
    ...["--tls-cert-file", `${folder}/cert.pem`, "--tls-key-file", `${folder}/key.pem`],
    ...["--tls-ca-cert-file", `${folder}/cert.pem`],
  ];
  async function works(world: World, options: Parameters<World["hub"]>[1]) {
    const room = (await world.hub({}, { ...options, tls: { ca: cert } })).room("r");
    using messages = room.subscribe();
    await messages.ready;
    await room.publish("x");
    assert.deepEqual(await takeData(messages, 1), ["x"]);
  }

  await t.step("by a Cluster", async () => {
    const port = freePort();
    await using world = await World.onRedis({
      args: [
        ...secured(port),
        ...["--cluster-enabled", "yes", "--cluster-port", `${freePort()}`, "--tls-cluster", "yes"],
        ...["--cluster-announce-ip", "127.0.0.1"],
      ],
    });
    await world.redis.command("CLUSTER", "ADDSLOTSRANGE", 0, 16383);
    await works(world, { url: `rediss://localhost:${port}` });
    // The certificate is for localhost alone, and a user who names another host is not let off.
    await assert.rejects(works(world, { url: `rediss://127.0.0.1:${port}` }), /cert/i);
    await assert.rejects(works(world, { url: `redis://127.0.0.1:${port}` }), /rediss:\/\//);
  });

  await t.step("by a sentinel", async () => {
    const [port, sentinelPort] = [freePort(), freePort()];
    await using world = await World.onRedis({ args: secured(port) });
    await using _sentinel = await startRedis({
      sentinel: [`sentinel monitor main 127.0.0.1 ${port} 1`],
      args: secured(sentinelPort),
    });
    const sentinel = { name: "main", urls: [`rediss://localhost:${sentinelPort}`] };
    await works(world, { url: undefined, sentinel });
  });
});
