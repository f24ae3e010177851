/** A node of the first release beside one of today's. The release is taken from the repository. */

import assert from "node:assert/strict";
import type { Hub } from "../../../mod.ts";
import { eventually, quiet, take, takeData, texts, World } from "../../rooms/fixtures.ts";
import { needs, which } from "../../support/needs.ts";
import { Proxy } from "../../support/proxy.ts";
import { ids } from "./support.ts";

const RELEASE = "0c81eb6";
const cwd = new URL("../../..", import.meta.url);
const hasRelease = which("git") !== undefined &&
  new Deno.Command("git", { args: ["cat-file", "-e", RELEASE], cwd }).outputSync().success;

async function unpackRelease(folder: string): Promise<void> {
  const archive = `${folder}/release.tar`;
  const commands = {
    git: ["archive", "-o", archive, RELEASE],
    tar: ["-xf", archive, "-C", folder],
  };
  for (const [program, args] of Object.entries(commands)) {
    assert.ok((await new Deno.Command(program, { args, cwd }).output()).success, program);
  }
}

const NAME = "an old node and a new one share rooms, keys, presence and sendTo";

async function sideBySide(t: Deno.TestContext): Promise<void> {
  await using stack = new AsyncDisposableStack();
  const folder = stack.adopt(await Deno.makeTempDir(), (f) => Deno.remove(f, { recursive: true }));
  await unpackRelease(folder);
  const release = {
    ...await import(`file://${folder}/mod.ts`),
    ...await import(`file://${folder}/src/rooms/redis/mod.ts`),
    ...await import(`file://${folder}/src/testing/mod.ts`),
  };
  const world = stack.use(await World.onRedis());
  const proxies = [0, 1].map(async () => stack.use(await Proxy.start(world.redis.port)));
  const [toOld, toNew] = await Promise.all(proxies);
  const settings = (proxy: Proxy) => ({ url: `redis://127.0.0.1:${proxy.port}`, lease: 1500 });
  const broker = release.redisBroker({ ...settings(toOld), timeout: 20_000, logger: quiet });
  const oldHub: Hub = stack.use(new release.Hub({ history: {}, broker }));
  const newHub = await world.hub({ history: {} }, settings(toNew));

  async function oldSocket(): ReturnType<World["socket"]> {
    const accepted = Promise.withResolvers<never>();
    const app = new release.App({ logger: quiet });
    app.websocket("/", async (ws: { accept(): unknown; closed: unknown }) => {
      await ws.accept();
      accepted.resolve(ws as never);
      await ws.closed;
    });
    const client = stack.use(await release.connect(app, "/"));
    return { ws: await accepted.promise, client };
  }

  const nodes = [
    { name: "old", hub: oldHub, room: oldHub.room("r"), proxy: toOld, ...await oldSocket() },
    { name: "new", hub: newHub, room: newHub.room("r"), proxy: toNew, ...await world.socket() },
  ];
  const pairs = [nodes, nodes.toReversed()];
  const socketOf = ({ name }: { name: string }) => name === "old" ? oldSocket() : world.socket();
  for (const { name, room, ws } of nodes) await room.join(ws, { id: name, exclusive: true });

  await t.step("messages have one order and one epoch, and a key counts once", async () => {
    const sent = Array.from({ length: 200 }, (_, i) => `${i}`);
    const positions = [];
    for (const [i, key] of sent.entries()) {
      positions.push(await nodes[i % 2].room.publish(key, { key }));
      assert.deepEqual(await nodes[1 - i % 2].room.publish("twice", { key }), positions[i]);
    }
    assert.equal(new Set(positions.map(({ epoch }) => epoch)).size, 1);
    for (const { room, client } of nodes) {
      assert.deepEqual(await texts(client, 200), sent);
      using messages = room.subscribe({ since: positions[0] });
      assert.deepEqual(await takeData(messages, 199), sent.slice(1));
    }
  });

  await t.step("each sees and reaches the other's members", async () => {
    for (const [here, there] of pairs) {
      using events = here.room.presence();
      await take(events, 2);
      assert.equal(await here.hub.sendTo(there.name, "direct"), true);
      assert.equal(await there.client.receiveText(), "direct");
      const [mine, theirs] = [await socketOf(here), await socketOf(there)];
      const taken = here.room.join(mine.ws, { id: there.name, exclusive: true });
      await assert.rejects(taken, /^AlreadyPresentError/);
      await here.room.join(mine.ws, { id: "both", info: 1 });
      await there.room.join(theirs.ws, { id: "both", info: 2 });
      await here.room.leave(mine.ws);
      for (const { room } of nodes) assert.deepEqual((await room.members())[0].info, 2);
      await there.room.leave(theirs.ws);
      assert.deepEqual((await take(events, 2)).map(({ type }) => type), ["join", "leave"]);
    }
  });

  await t.step(
    "each clears the seats of the other when it is cut off, until it is back",
    async () => {
      for (const [here, there] of pairs) {
        there.proxy.down();
        await eventually(async () => assert.deepEqual(await ids(here.room), [here.name]));
        await here.room.publish("meanwhile");
        there.proxy.restore();
        await eventually(async () => assert.deepEqual(await ids(here.room), ["new", "old"]));
        for (const { client } of nodes) assert.equal(await client.receiveText(), "meanwhile");
      }
    },
  );

  await t.step("a restart that lost nothing is no gap for either", async () => {
    await world.redis.command("SAVE");
    await world.redis.stop();
    await world.redis.start();
    for (const { name, room } of nodes) await eventually(() => room.publish(name, { key: name }));
    for (const { client } of nodes) assert.deepEqual(await texts(client, 2), ["old", "new"]);
  });

  await t.step("disconnect reaches only the new node, and does the old no harm", async () => {
    for (const { name } of nodes) await newHub.disconnect(name);
    assert.equal((await nodes[1].client.closed).code, 4403);
    await nodes[1].room.publish("last");
    assert.equal(await nodes[0].client.receiveText(), "last");
    await eventually(async () => assert.deepEqual(await ids(nodes[0].room), ["old"]));
  });
}

if (hasRelease) needs("redis-server", "tar")(NAME, sideBySide);
else Deno.test.ignore(`${NAME} (needs -A, git and the commit ${RELEASE})`, sideBySide);
