import assert from "node:assert/strict";
import { BrokerError, Hub } from "../../mod.ts";
import { observe } from "../../src/maps/observe.ts";
import { within } from "../../src/util/timers.ts";
import { range, twoNodes } from "../jobs/support.ts";
import { eventually, onBothBrokers, take } from "../rooms/fixtures.ts";
import { contents, watch } from "./support.ts";

onBothBrokers("a map is the same on every node, and calls keep their order", async (world) => {
  const { a, b } = await twoNodes(world);
  const map = a.map("m");
  map.set("x", 1);
  map.set("y", { deep: [null] });
  const deleted = [map.delete("x"), map.delete("x")];
  map.set("x", null);
  assert.equal(await map.get("x"), null);
  assert.deepEqual(await Promise.all(deleted), [true, false]);
  assert.deepEqual(await contents(b.map("m")), { x: null, y: { deep: [null] } });
  assert.equal(await b.map("m").get("z"), undefined);
  assert.deepEqual(await b.map("other").entries(), new Map());
});

onBothBrokers("any key or name is plain data", async (world) => {
  const { a, b } = await twoNodes(world);
  const keys = [
    "__proto__",
    "constructor",
    "",
    "state",
    "stamp",
    "a\tb\nc",
    "\ud800",
    "\ud801",
    "\0",
  ];
  const value = JSON.parse('{"__proto__":{"polluted":"\\t\\n\\udc00"}}');
  const name = "}{\n\ud800";
  using events = b.map(name).watch();
  await events.next();
  for (const key of keys) await a.map(name).set(key, value);
  assert.deepEqual(
    await take(events, keys.length),
    keys.map((key) => ({ type: "set", key, value })),
  );
  assert.deepEqual(await b.map(name).entries(), new Map(keys.map((key) => [key, value])));
  assert.equal(await b.map(name).get("toString"), undefined);
  assert.equal((await b.map("}{\n\ud801").entries()).size, 0);
  assert.ok(!("polluted" in {}));
});

onBothBrokers("nothing is lost between a snapshot and the changes", async (world) => {
  const { a, b } = await twoNodes(world);
  for (const name of range(10).map(String)) {
    const writing = (async () => {
      for (const i of range(20)) await a.map(name).set(`${i}`, i);
    })();
    for (const _ of range(Number(name))) await b.map(name).get("0");
    using watcher = await watch(b.map(name));
    await watcher.until({ ...range(20) } as never);
    await writing;
  }
});

onBothBrokers("a stalled watcher gets 200,000 writes to 50 keys as 50", async (world) => {
  const { a, b } = await twoNodes(world);
  const map = a.map<number>("m");
  await map.set("gone", 0);
  using stalled = await watch(b.map<number>("m"));
  using control = await watch(b.map<number>("m"));
  for (let i = 0; i < 200_000; i++) {
    const written = map.set(`${i % 50}`, i);
    if (i % 1000 !== 0) continue;
    // Keys that come and go unseen must leave nothing behind either.
    await Promise.all([written, map.set(`passing ${i}`, i)]);
    map.delete(`passing ${i}`);
  }
  await map.delete("gone");
  const expected = Object.fromEntries(range(50).map((key) => [key, 199_950 + key]));
  await control.until(expected);
  assert.equal(await stalled.until(expected), 51);
});

onBothBrokers("an entry goes with its owner, unless it has been written since", async (world) => {
  const { a, b } = await twoNodes(world);
  const [first, second, third] = await Promise.all(range(3).map(() => world.socket()));
  using watcher = await watch(b.map("m"));
  for (const key of ["own", "here", "there", "freed"]) {
    await a.map("m").set(key, 1, { owner: first.ws });
  }
  await a.map("m").set("here", 1, { owner: second.ws });
  await b.map("m").set("there", 3, { owner: third.ws });
  await b.map("m").set("freed", 4);
  await first.client.close();
  await watcher.until({ here: 1, there: 3, freed: 4 });

  await a.map("m").set("here", "too late", { owner: first.ws });
  assert.deepEqual(await contents(a.map("m")), { here: 1, there: 3, freed: 4 });
  a.map("m").set("on its way", 2, { owner: second.ws });
  await Promise.all([second.client.drop(), third.client.close()]);
  await watcher.until({ freed: 4 });
  await eventually(async () => assert.deepEqual(await contents(a.map("m")), { freed: 4 }));
});

onBothBrokers("an entry goes ttl after its last write, and watchers are told", async (world) => {
  const { a, b } = await twoNodes(world, {}, { lease: 600_000 });
  const { ws } = await world.socket();
  const [brief, lasting] = [a.map("m", { ttl: 100 }), a.map("m", { ttl: false })];
  await Promise.all([brief.set("renewed", 1), lasting.set("renewed", 1)]);
  using watcher = await watch(b.map("m"));
  await Promise.all([brief.set("plain", 1), brief.set("owned", 1, { owner: ws })]);
  await lasting.set("last", 1);
  // Expiry in memory does not by itself keep a process alive.
  assert.ok(await within(30_000, watcher.until({ renewed: 1, last: 1 })));
  assert.deepEqual(await contents(a.map("m")), { renewed: 1, last: 1 });
});

onBothBrokers("a write past a limit rejects, and changes nothing", async (world) => {
  const { a, b } = await twoNodes(world);
  const limits = { maxKeys: 2, maxBytes: 20 };
  const [one, other] = [a.map("m", limits), b.map("m", limits)];
  await Promise.all([one.set("a", 1), other.set("b", 1)]);
  await assert.rejects(one.set("c", 1), /^RangeError: .* maxKeys \(2\)/);
  const fits = one.set("a", "éééee123");
  await assert.rejects(one.set("a", "é".repeat(6)), /^RangeError: .* maxBytes \(20\)/);
  await fits;
  await assert.rejects(one.set("a", "x".repeat(100)), RangeError);
  assert.deepEqual(await contents(other), { a: "éééee123", b: 1 });
  // A map that is over a handle's limits can still shrink.
  await b.map("m", { maxKeys: 1, maxBytes: 5 }).set("a", 2);
  await Promise.all([one.delete("b"), one.set("c", 3)]);
  assert.deepEqual(await contents(other), { a: 2, c: 3 });
});

onBothBrokers("maps.bytes bounds what a node holds for many maps", async (world) => {
  const { a } = await twoNodes(world, { maps: { bytes: 50_000 } });
  const { ws, client } = await world.socket();
  const fill = async () => {
    for (const i of range(100)) await a.map(`${i}`).set("k", "x".repeat(1000), { owner: ws });
  };
  await assert.rejects(fill, /^RangeError: .* maps\.bytes \(50000\)/);
  await client.close();
  await eventually(() => a.map("after").set("k", "x".repeat(10_000)));
});

onBothBrokers(
  "a write that nobody awaits is logged if it fails, once in a while",
  async (world) => {
    const { a, logged } = await twoNodes(world);
    const map = a.map("m", { maxKeys: 1 });
    await map.set("a", 1);
    await assert.rejects(map.set("b", 1), RangeError);
    assert.deepEqual(logged, []);
    for (const i of range(100)) map.set(`${i}`, i);
    await map.get("a");
    await eventually(() => assert.match(logged[0], /nobody awaited failed\n.*maxKeys/));
    map.set("a", undefined);
    await a.close();
    map.set("a", 1);
    map.delete("a");
    assert.equal(logged.length, 1);
  },
);

onBothBrokers("a watch ends with its signal, and fails when the hub closes", async (world) => {
  const { a } = await twoNodes(world);
  const controller = new AbortController();
  const aborted = a.map("m").watch({ signal: controller.signal });
  const open = a.map("m").watch();
  await Promise.all([aborted.next(), open.next()]);
  const waits = [aborted.next(), open.next()];
  controller.abort();
  assert.equal((await waits[0]).done, true);
  assert.equal((await a.map("n").watch({ signal: controller.signal }).next()).done, true);
  await Promise.all([assert.rejects(waits[1], BrokerError), a.close()]);
  assert.throws(() => a.map("m").watch(), BrokerError);
  await assert.rejects(a.map("m").get("k"), BrokerError);
});

onBothBrokers("a room stands in for a map of its members' info", async (world) => {
  const { a, b } = await twoNodes(world);
  const [first, second, third] = await Promise.all(range(3).map(() => world.socket()));
  await a.room("r").join(first.ws, { id: "__proto__" });
  const changes: unknown[] = [];
  const listener = { changed: (...change: unknown[]) => changes.push(change), ended() {} };
  const { replica, stop } = observe(b.room("r"), listener);
  const other = observe(b.room("r"), { changed() {}, ended: (error) => changes.push(error) });
  assert.equal(other.replica, replica);
  await replica.ready;
  assert.deepEqual(replica.entries, new Map([["__proto__", "null"]]));
  await a.room("r").join(second.ws, { id: "ann", info: "Ann" });
  await a.room("r").join(third.ws, { id: "ann", info: "Anne" });
  await first.client.close();
  await eventually(() =>
    assert.deepEqual(changes.slice(), [
      ["ann", '"Ann"', false],
      ["ann", '"Anne"', true],
      ["__proto__", undefined, true],
    ])
  );
  stop();
  await b.close();
  assert.ok(changes[3] instanceof BrokerError && changes.length === 4);
  assert.throws(() => observe(new Map() as never, listener), /expected a map or a room/);
});

Deno.test("memory: observers see one order, though one of them writes", async () => {
  await using hub = new Hub();
  const map = hub.map("m");
  const seen: unknown[] = [];
  observe(map, { changed: (_key, json) => json === "1" && map.set("k", 2), ended() {} });
  const { replica } = observe(map, { changed: (_key, json) => seen.push(json), ended() {} });
  await replica.ready;
  await map.set("k", 1);
  assert.deepEqual(seen, ["1", "2"]);
});

Deno.test("a map's wrong arguments are named", async () => {
  await using hub = new Hub();
  const map = hub.map("m");
  assert.throws(() => hub.map(1 as never), /Cannot use 1 as a map's name/);
  assert.throws(() => hub.map("m", { size: 1 } as never), /"size" does not exist/);
  for (const option of ["ttl", "maxKeys", "maxBytes"]) {
    assert.throws(() => hub.map("m", { [option]: 0 }), new RegExp(`option "${option}"`));
  }
  await assert.rejects(map.set(1 as never, 1), /Cannot use 1 as a key/);
  await assert.rejects(map.get(1 as never), /Cannot use 1 as a key/);
  await assert.rejects(map.set("k", undefined), /JSON has no form for undefined/);
  await assert.rejects(map.set("k", 1, { owner: {} as never }), /a connection, such as peer.ws/);
});
