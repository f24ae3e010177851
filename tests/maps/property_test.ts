import assert from "node:assert/strict";
import { BrokerError } from "../../mod.ts";
import { cut, range, serversOf, turn, twoNodes } from "../jobs/support.ts";
import { eventually, onBothBrokers, type World } from "../rooms/fixtures.ts";
import { Random } from "../support/random.ts";
import { apply, contents } from "./support.ts";

/** A value names its write, so that the end can tell whether it has a right to be there. */
interface Write {
  key: string;
  owner: number | undefined;
}

async function run(world: World, seed: number, faults: boolean): Promise<void> {
  const random = new Random(seed);
  const { a, b } = await twoNodes(world, {}, { lease: faults ? 900 : 30_000 });
  const maps = [a, b].map((hub) => hub.map<number>(`m${seed}`));
  const sockets = await Promise.all(range(4).map(() => world.socket()));
  const open = new Set(range(4));
  const writes: Write[] = [];
  const model = new Map<string, number>();
  const pending: Promise<unknown>[] = [];
  const tolerate = (error: unknown) =>
    assert.ok(faults && error instanceof BrokerError, `${error}`);

  using stack = new DisposableStack();
  const watchers: { entries: Map<string, number>; gate?: PromiseWithResolvers<void> }[] = [];
  async function addWatcher() {
    const watcher: (typeof watchers)[number] = { entries: new Map() };
    const events = await eventually(async () => {
      const events = stack.use(random.pick(maps).watch());
      apply(watcher.entries, (await events.next()).value);
      return events;
    });
    watchers.push(watcher);
    (async () => {
      for await (const event of events) {
        apply(watcher.entries, event);
        await watcher.gate?.promise;
      }
    })();
  }

  await addWatcher();
  for (const _ of range(400)) {
    const key = random.pick(["__proto__", ...range(8).map(String)]);
    const dice = random.int(100);
    let step: Promise<unknown> | undefined;
    if (dice < 60) {
      const owner = random.int(3) === 0 ? undefined : random.pick([...open]);
      const map = maps[(owner ?? random.int(2)) % 2];
      const value = writes.push({ key, owner }) - 1;
      step = map.set(key, value, { owner: sockets[owner ?? -1]?.ws });
      model.set(key, value);
    } else if (dice < 72) {
      step = random.pick(maps).delete(key);
      model.delete(key);
    } else if (dice < 78) {
      const owner = random.pick([...open]);
      open.delete(owner);
      await sockets[owner].client.drop();
      open.add(sockets.push(await world.socket()) - 1);
      for (const [key, value] of model) if (writes[value].owner === owner) model.delete(key);
    } else if (dice < 80) await addWatcher();
    else if (dice < 88) {
      const watcher = random.pick(watchers);
      watcher.gate?.resolve();
      watcher.gate = watcher.gate ? undefined : Promise.withResolvers();
    } else if (dice < 96) await turn();
    else if (faults && dice < 99) await cut(world, random.pick(["normal", "pubsub"] as const));
    else if (faults) {
      const part = random.pick(["entries", "deadlines"]);
      const name = `hawser:v1:{map:m${seed}}:${part}`;
      await Promise.allSettled(serversOf(world).map((server) => server.command("DEL", name)));
    }
    // Without faults each write is awaited, so that the model knows their order.
    if (step && faults) pending.push(step.catch(tolerate));
    else await step;
  }

  await Promise.all(pending);
  for (const watcher of watchers) {
    watcher.gate?.resolve();
    watcher.gate = undefined;
  }
  await eventually(async () => {
    const truth = await contents(maps[0]);
    if (!faults) assert.deepEqual(truth, Object.fromEntries(model), `Seed ${seed}`);
    for (const [key, value] of Object.entries(truth)) {
      const { owner } = writes[value];
      assert.equal(writes[value].key, key);
      assert.ok(owner === undefined || open.has(owner), `Seed ${seed}: ${key} outlived its owner`);
    }
    for (const { entries } of watchers) {
      assert.deepEqual(Object.fromEntries(entries), truth, `Seed ${seed}`);
    }
  });
}

const SEEDS = range(3);

onBothBrokers("writers, owners and slow watchers end as a model does", async (world) => {
  for (const seed of SEEDS) await run(world, seed, false);
});

onBothBrokers(
  "through races, cuts and evictions every watcher ends equal to the map",
  async (world) => {
    for (const seed of SEEDS) await run(world, seed, true);
  },
);
