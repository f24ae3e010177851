import assert from "node:assert/strict";
import { AlreadyPresentError } from "../../../mod.ts";
import { redisTest, take, World } from "../../rooms/fixtures.ts";

async function startNode(url: string, lease = 30_000) {
  const script = import.meta.resolve("./node_process.ts");
  const child = new Deno.Command(Deno.execPath(), {
    args: ["run", "--quiet", "--allow-net", "--allow-env", script, url, `${lease}`],
    env: { NO_COLOR: "1" },
    stdout: "piped",
  }).spawn();
  let port = NaN;
  for await (const chunk of child.stdout) {
    port = Number(new TextDecoder().decode(chunk));
    break;
  }
  let killed = false;
  async function kill(): Promise<void> {
    if (!killed) child.kill("SIGKILL");
    killed = true;
    await child.status;
  }
  return { port, kill, [Symbol.asyncDispose]: kill };
}

/** A real client that has joined the room. */
async function join(port: number, id: string) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/?id=${id}`);
  const received: string[] = [];
  let wake = () => {};
  socket.onmessage = ({ data }) => {
    received.push(data);
    wake();
  };
  const closed = new Promise<CloseEvent>((resolve) => socket.onclose = resolve);
  closed.then(() => wake());
  async function until(count: number): Promise<void> {
    while (received.length < count) {
      if (socket.readyState === WebSocket.CLOSED) assert.fail(`Closed: ${(await closed).code}`);
      await new Promise<void>((resolve) => wake = resolve);
    }
  }
  await until(1);
  assert.equal(received.shift(), "joined");
  async function leave(): Promise<void> {
    socket.close();
    await closed;
  }
  return { socket, received, until, [Symbol.asyncDispose]: leave };
}

const TOTAL = 10_000;
const ROUND = 250;

for (const killing of [false, true]) {
  const name = `three processes agree on 10,000 messages${killing ? " as pub/sub is killed" : ""}`;
  redisTest(name, async () => {
    await using world = await World.onRedis();
    await using stack = new AsyncDisposableStack();
    const nodes = await Promise.all([1, 2, 3].map(() => startNode(world.redis.url)));
    for (const node of nodes) stack.use(node);
    const clients = await Promise.all(
      Array.from({ length: 6 }, async (_, i) => stack.use(await join(nodes[i % 3].port, `${i}`))),
    );

    let kills = 0;
    for (let sent = 0; sent < TOTAL;) {
      do clients[sent % 6].socket.send(`${sent}`); while (++sent % ROUND !== 0);
      // The round's first message has come back, so the rest are being published now.
      await clients[0].until(sent - ROUND + 1);
      if (killing) kills += await world.redis.command<number>("CLIENT", "KILL", "TYPE", "pubsub");
    }
    for (const client of clients) await client.until(TOTAL);

    const order = clients[0].received;
    for (const { received } of clients) assert.deepEqual(received, order);
    for (let publisher = 0; publisher < 6; publisher++) {
      const own = order.map(Number).filter((n) => n % 6 === publisher);
      const length = Math.ceil((TOTAL - publisher) / 6);
      assert.deepEqual(own, Array.from({ length }, (_, i) => publisher + 6 * i));
    }
    assert.ok(!killing || kills >= 20, `Only ${kills} connections were killed`);
  });
}

redisTest("the members of a node killed with SIGKILL expire, with leave events", async () => {
  await using world = await World.onRedis();
  await using node = await startNode(world.redis.url, 1500);
  const hub = await world.hub({ history: {} }, { lease: 600 });
  const room = hub.room("r");
  await using _gone = await join(node.port, "gone");
  await using _both = await join(node.port, "both");
  await room.join((await world.socket()).ws, { id: "both" });
  const { ws, client } = await world.socket();
  await assert.rejects(room.join(ws, { id: "gone", exclusive: true }), AlreadyPresentError);
  using events = room.presence();
  await take(events, 2);

  await node.kill();
  assert.deepEqual(await take(events, 1), [{ type: "leave", id: "gone", info: undefined }]);
  assert.deepEqual(await room.members(), [{ id: "both", info: undefined }]);
  assert.equal(await hub.sendTo("gone", "anyone?"), false);
  await room.join(ws, { id: "gone", exclusive: true });
  await room.publish("life goes on");
  assert.equal(await client.receiveText(), "life goes on");
});
