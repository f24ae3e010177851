/** The promise holds for a user who may not call INFO, and so cannot tell one server from another. */

import assert from "node:assert/strict";
import { GapError } from "../../../mod.ts";
import { eventually, redisTest, take, takeData, texts, World } from "../../rooms/fixtures.ts";
import { Proxy } from "../../support/proxy.ts";

const NO_INFO = ["--user", ..."default on nopass ~* &* +@all -@dangerous".split(" ")];

redisTest("without INFO, nodes that take turns cause no gap and few epochs", async () => {
  await using world = await World.onRedis({ args: NO_INFO });
  await assert.rejects(world.redis.command("INFO"), /NOPERM/);
  const rooms = await Promise.all([1, 2, 3].map(async () => (await world.hub()).room("r")));
  const { ws, client } = await world.socket();
  await rooms[0].join(ws);
  const sent = Array.from({ length: 30 }, (_, i) => `${i}`);
  const epochs = new Set<string>();
  for (const [i, data] of sent.entries()) epochs.add((await rooms[i % 3].publish(data)).epoch);
  assert.deepEqual(await texts(client, 30), sent);
  assert.equal(epochs.size, 3);
});

redisTest("without INFO, a position outlasts many short-lived publishers", async () => {
  await using world = await World.onRedis({ args: NO_INFO });
  const room = (await world.hub({ history: {} })).room("r");
  const since = await room.publish("start");
  const sent = Array.from({ length: 25 }, (_, i) => `${i}`);
  for (const data of sent) {
    await using hub = await world.hub({ history: {} });
    await hub.room("r").publish(data);
  }
  using messages = room.subscribe({ since });
  assert.deepEqual(await takeData(messages, 25), sent);
});

for (const history of [false, {}] as const) {
  const kind = history ? "with" : "and no";
  redisTest(
    `without INFO ${kind} history, a restart is a gap only if it lost messages`,
    async () => {
      await using world = await World.onRedis({ args: [...NO_INFO, "+save"] });
      await using proxy = await Proxy.start(world.redis.port);
      const near = (await world.hub({ history })).room("r");
      const far = (await world.hub({ history }, { url: `redis://127.0.0.1:${proxy.port}` })).room(
        "r",
      );
      const messages = far.subscribe();
      await messages.ready;
      const restart = async () => {
        await world.redis.stop();
        await world.redis.start();
      };
      await near.publish("1");
      await take(messages, 1);
      await world.redis.command("SAVE");
      await restart();
      await eventually(async () => {
        assert.equal((await world.redis.command<string[]>("PUBSUB", "CHANNELS")).length, 1);
      });
      await eventually(() => near.publish("2", { key: "2" }));
      assert.deepEqual(await takeData(messages, 1), ["2"]);

      await world.redis.command("SAVE");
      const lost = await near.publish("lost");
      await take(messages, 1);
      proxy.down();
      await restart();
      // A node that knows nothing of the room overtakes the lost message.
      const fresh = (await world.hub({ history })).room("r");
      assert.equal((await fresh.publish("new")).offset, lost.offset);
      await assert.rejects(fresh.subscribe({ since: lost }).next(), GapError);
      proxy.restore();
      await assert.rejects(messages.next(), GapError);
    },
  );
}
