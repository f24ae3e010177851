import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { redisTest, takeData, World } from "../../rooms/fixtures.ts";

const SLICE = 16 * 1024;
const timeout = 600;
/** Three timeouts' worth. The kernel takes all of it at once. */
const BIG = "x".repeat(180 * SLICE);

/** Passes a slice every 10 ms, each way on each connection. */
async function slowLink(port: number) {
  const sockets = new Set<net.Socket>();
  const flows = new Set<() => void>();
  const timer = setInterval(() => flows.forEach((flow) => flow()), 10);
  const server = net.createServer((client) => {
    const redis = net.connect(port, "127.0.0.1");
    for (const [from, to] of [[client, redis], [redis, client]]) {
      const flow = () => {
        const chunk = from.read(Math.min(SLICE, from.readableLength) || undefined);
        if (chunk) to.write(chunk);
      };
      flows.add(flow);
      sockets.add(from.on("error", () => {}).on("close", () => (flows.delete(flow), to.destroy())));
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `redis://127.0.0.1:${(server.address() as net.AddressInfo).port}`,
    async [Symbol.asyncDispose]() {
      clearInterval(timer);
      for (const socket of sockets) socket.destroy();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}

redisTest("a large request, message or reply that is on its way is no timeout", async () => {
  await using world = await World.onRedis();
  await using link = await slowLink(world.redis.port);
  const history = { bytes: 2 * BIG.length };
  await using hub = await world.hub({ history }, { url: link.url, timeout, lease: 600 });
  const room = hub.room("r");
  using messages = room.subscribe({ maxBytes: 2 * BIG.length });
  await messages.ready;
  await Promise.all([room.publish(BIG), hub.room("other").publish("behind it")]);
  const [[live], [stored]] = await Promise.all([takeData(messages, 1), room.history()]);
  assert.ok(live === BIG && stored.data === BIG);
  assert.deepEqual(world.logged, []);
});

redisTest("a large request does not hide a Redis that hangs", async () => {
  await using world = await World.onRedis();
  const room = (await world.hub({}, { timeout })).room("r");
  await room.publish("connects");
  world.redis.pause();
  const small = (await world.hub({}, { timeout: 10 * timeout })).room("r").publish("x");
  const first = await Promise.race([room.publish(BIG), small]).catch((error) => error);
  assert.match(first.message, /no answer within timeout \(600 ms\)/);
  await world.redis.stop();
});
