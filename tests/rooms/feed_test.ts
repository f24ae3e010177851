import assert from "node:assert/strict";
import type { Page, Query, RoomListener } from "../../src/brokers/broker.ts";
import { BrokerError } from "../../src/brokers/errors.ts";
import { Feed } from "../../src/rooms/feed.ts";
import { MemoryBroker } from "../../src/brokers/memory/broker.ts";
import type { Entry } from "../../src/brokers/message.ts";
import { Random } from "../support/random.ts";

/** The memory broker behind a link that delays and loses messages, and fails reads. */
class Lossy extends MemoryBroker {
  readonly inFlight: Entry[] = [];
  loss = 0;
  #listener: RoomListener | undefined;

  constructor(readonly random: Random, size: number) {
    super({ history: { size, ttl: 60_000, bytes: 1e6 }, keys: { size: 1, ttl: 1 } });
  }

  override listen(room: string, listener: RoomListener) {
    this.#listener = listener;
    return super.listen(room, { message: (entry) => this.inFlight.push(entry), resync() {} });
  }

  override async read(room: string, query: Query): Promise<Page> {
    await this.pause();
    const page = await super.read(room, query);
    await this.pause();
    if (this.random.int(100) < this.loss) throw new BrokerError("Cannot read");
    this.arrive(Infinity);
    return page;
  }

  arrive(count: number): void {
    for (const entry of this.inFlight.splice(0, count)) {
      if (this.random.int(100) >= this.loss) this.#listener!.message(entry);
    }
  }

  async pause(): Promise<void> {
    for (let turns = this.random.int(12); turns > 0; turns--) await undefined;
  }
}

/** Publishes 200 messages, checks that a reader's offsets never skip or repeat, and counts gaps. */
async function gapsIn(seed: number, history: number, loss: number): Promise<number> {
  const broker = new Lossy(new Random(seed), history);
  const feed = new Feed(broker, "r");
  await feed.ready;
  broker.loss = loss;
  const heard: [offset: number, gap: boolean][] = [];
  feed.subscribers.add({
    message: ({ data }) => heard.push([Number(data), false]),
    gap: ({ offset }) => heard.push([offset, true]),
  });
  for (let i = 1; i <= 200; i++) {
    broker.publish("r", { data: `${i}`, tag: "", except: "" }, undefined);
    broker.arrive(broker.random.int(3));
    if (broker.random.int(10) === 0) feed.resync();
    await broker.pause();
  }
  broker.loss = 0;
  await feed.check();
  let at = 0;
  for (const [offset, gap] of heard) {
    assert.ok(gap ? offset > at : offset === at + 1, `Seed ${seed}: ${offset} came after ${at}`);
    at = offset;
  }
  assert.equal(at, 200, `Seed ${seed}`);
  return heard.filter(([, gap]) => gap).length;
}

Deno.test("a feed mends every loss from history", async () => {
  for (let seed = 0; seed < 50; seed++) {
    assert.equal(await gapsIn(seed, 200, 20), 0, `Seed ${seed}`);
  }
});

Deno.test("a feed without history never takes a late message for a lost one", async () => {
  for (let seed = 0; seed < 50; seed++) assert.equal(await gapsIn(seed, 0, 0), 0, `Seed ${seed}`);
});

Deno.test("a feed with too little history reports the losses, and carries on", async () => {
  for (let seed = 0; seed < 50; seed++) assert.ok(await gapsIn(seed, seed % 3, 20) > 0);
});
