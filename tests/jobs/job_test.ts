import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { BrokerError, Hub, JobError } from "../../mod.ts";
import { eventually, onBothBrokers, quiet, take } from "../rooms/fixtures.ts";
import { Random } from "../support/random.ts";
import { cut, outcomeOf, range, Script, turn, twoNodes } from "./support.ts";

onBothBrokers(
  "a job is followed from its start or a cursor, as it runs and after",
  async (world) => {
    const { a, b } = await twoNodes(world);
    const items = ["a\nb", "", null, { text: "\ud800 é \0" }, JSON.parse('{"__proto__":1}')];
    const script = new Script<unknown>().give(...items.slice(0, 2));
    const id = "{user}:\n\ud800";
    assert.equal(await b.job(id).status(), "unknown");
    assert.equal(await a.job(id).start(script.fn), true);
    const live = b.job(id).follow();
    const [first] = await take(live, 2);
    assert.equal(await b.job(id).status(), "running");
    script.give(...items.slice(2)).end();
    assert.deepEqual(await outcomeOf(live), { items: items.slice(2), end: "done" });

    assert.equal(await b.job(id).status(), "done");
    assert.deepEqual(await outcomeOf(a.job(id).follow()), { items, end: "done" });
    const rest = await outcomeOf(b.job(id).follow({ cursor: first.cursor }));
    assert.deepEqual(rest, { items: items.slice(1), end: "done" });
    assert.equal(await b.job(id).start(script.fn), false);
    assert.equal(await b.job(id).cancel(), false);
    assert.equal(script.runs, 1);
  },
);

onBothBrokers("10,000 items followed through 100 cuts across two nodes", async (world) => {
  const { a, b } = await twoNodes(world);
  const random = new Random(1);
  const script = new Script<number>();
  await a.job("j").start(script.fn);
  const steady = outcomeOf(b.job<number>("j").follow());
  const received: number[] = [];
  let cursor: string | undefined;
  for (let round = 0; round < 100; round++) {
    const job = [a, b][round % 2].job<number>("j");
    assert.equal(await eventually(() => job.start(script.fn)), false);
    const follower = job.follow({ cursor });
    script.give(...range(100).map((i) => round * 100 + i));
    const taken = await take(follower, 1 + random.int(round * 100 + 100 - received.length));
    received.push(...taken.map(({ item }) => item));
    cursor = taken.at(-1)!.cursor;
    await follower.return();
    // The nodes' own links are cut too, with items on their way.
    if (round % 10 === 5) await cut(world, round % 20 === 5 ? "normal" : "pubsub");
  }
  script.end();
  const rest = await outcomeOf(a.job<number>("j").follow({ cursor }));
  assert.deepEqual([...received, ...rest.items], range(10_000));
  assert.equal(rest.end, "done");
  assert.deepEqual(await steady, { items: range(10_000), end: "done" });
  assert.equal(script.runs, 1);
});

onBothBrokers("twenty starts at once on two nodes give one run", async (world) => {
  const { a, b } = await twoNodes(world);
  const script = new Script<number>().give(1).end();
  const started = await Promise.all(range(20).map((i) => [a, b][i % 2].job("j").start(script.fn)));
  assert.equal(started.filter(Boolean).length, 1);
  assert.deepEqual(await outcomeOf(b.job("j").follow()), { items: [1], end: "done" });
  assert.equal(script.runs, 1);
});

onBothBrokers(
  "a follower that does not read holds nobody back, and misses nothing",
  async (world) => {
    const { a, b } = await twoNodes(world);
    const items = range(30_000).map((i) => i % 10_000 === 0 ? "x".repeat(200_000) : i);
    const script = new Script<unknown>().give(items[0]);
    await a.job("j").start(script.fn);
    const slow = b.job("j").follow();
    await take(slow, 1);
    script.give(...items.slice(1)).end();
    assert.deepEqual(await outcomeOf(b.job("j").follow()), { items, end: "done" });
    assert.deepEqual(await outcomeOf(slow), { items: items.slice(1), end: "done" });
  },
);

onBothBrokers(
  "a cancel from another node aborts the signal and lets go of the source",
  async (world) => {
    const { a, b, logged } = await twoNodes(world);
    const script = new Script<number>().give(1, 2);
    await a.job("j").start(script.fn);
    const follower = b.job("j").follow();
    await take(follower, 2);
    assert.deepEqual(await Promise.all([b.job("j").cancel(), b.job("j").cancel()]), [true, false]);
    assert.deepEqual(await script.aborted.promise, new JobError("cancelled"));
    await script.released.promise;
    assert.deepEqual(await outcomeOf(follower), { items: [], end: "cancelled" });
    assert.deepEqual(await outcomeOf(a.job("j").follow()), { items: [1, 2], end: "cancelled" });
    assert.equal(await a.job("j").status(), "cancelled");
    assert.deepEqual(logged, []);
  },
);

onBothBrokers("a cancel that races the start or the end leaves one outcome", async (world) => {
  const { a, b } = await twoNodes(world);
  const random = new Random(2);
  const ends = new Set<string>();
  async function delay(steps: number) {
    for (let i = 0; i < steps; i++) await b.job("other").status();
  }
  for (const id of range(60).map(String)) {
    const length = random.int(4);
    const cancel = delay(random.int(12)).then(() => b.job(id).cancel());
    await a.job(id).start(async function* () {
      for (const i of range(length)) yield await delay(1).then(() => i);
    });
    const early = await Promise.all([a, b].map((hub) => outcomeOf(hub.job(id).follow())));
    const end = await cancel ? "cancelled" : "done";
    const late = await outcomeOf(b.job(id).follow());
    assert.deepEqual(early, [late, late]);
    assert.deepEqual(late, { items: range(end === "done" ? length : late.items.length), end });
    assert.equal(await a.job(id).status(), end);
    ends.add(end);
  }
  assert.equal(ends.size, 2, "Both outcomes were tried");
});

onBothBrokers("a cancel just behind the start is heard", async (world) => {
  const { a } = await twoNodes(world);
  const script = new Script();
  const job = a.job("j");
  assert.deepEqual(await Promise.all([job.start(script.fn), job.cancel()]), [true, true]);
  await script.aborted.promise;
});

onBothBrokers("a source that never waits can still be cancelled", async (world) => {
  const { a } = await twoNodes(world);
  const left = Promise.withResolvers<void>();
  await a.job("j").start(async function* () {
    try {
      while (true) yield 0;
    } finally {
      left.resolve();
    }
  });
  await turn();
  assert.equal(await a.job("j").cancel(), true);
  await left.promise;
});

onBothBrokers(
  "a failure is logged, and followers get the items but not the error",
  async (world) => {
    const { a, b, logged } = await twoNodes(world);
    await a.job("j\n").start(async function* () {
      yield* [1, 2];
      throw new Error("secret");
    });
    assert.deepEqual(await outcomeOf(b.job("j\n").follow()), { items: [1, 2], end: "failed" });
    const error = await Array.fromAsync(a.job("j\n").follow()).catch((error) => error);
    assert.doesNotMatch(Deno.inspect(error, { showHidden: true }), /secret/);
    assert.equal(logged.length, 1);
    assert.match(logged[0], /^hawser job "j\\n" failed\n {2}Error: secret/);
  },
);

onBothBrokers("what cannot be run or stored fails the job", async (world) => {
  const { a, logged } = await twoNodes(world);
  const big = new Script().give("é".repeat(4), "", 1);
  const cases: [() => unknown, unknown[], RegExp][] = [
    [() => assert.fail("at once"), [], /at once/],
    [() => Promise.resolve("text"), [], /expected an async iterable, got string/],
    [new Script().give(1, undefined).fn as never, [1], /JSON has no form for undefined/],
    [big.fn as never, ["éééé", ""], /would pass maxBytes \(12\)/],
  ];
  for (const [i, [fn, items, message]] of cases.entries()) {
    await a.job(`${i}`).start(fn as never, { maxBytes: 12 });
    assert.deepEqual(await outcomeOf(a.job(`${i}`).follow()), { items, end: "failed" });
    assert.match(logged[i], message);
  }
  await Promise.all([big.aborted.promise, big.released.promise]);
});

onBothBrokers("a made-up cursor gives no item, nor tells whether the job exists", async (world) => {
  const { a } = await twoNodes(world);
  const cursors: string[] = [];
  for (const id of ["mine", "theirs"]) {
    await a.job(id).start(new Script().give(id, id).end().fn);
    cursors.push((await Array.fromAsync(a.job(id).follow()))[0].cursor);
  }
  const [run] = cursors[1].split(".");
  const malformed = ["1", "-1", "__proto__", `${run}.-1`, `${run}.1e0`, `${run}.1\n`, 1, {}];
  const unrelated = [cursors[0], `${"0".repeat(24)}.1`, `${run}.3`, `${run}.${"9".repeat(15)}`];
  for (const [end, all] of [["unknown", malformed], ["lost", unrelated]] as const) {
    for (const cursor of all as string[]) {
      for (const id of ["theirs", "absent"]) {
        assert.deepEqual(await outcomeOf(a.job(id).follow({ cursor })), { items: [], end });
      }
    }
  }
  assert.deepEqual(await outcomeOf(a.job("absent").follow()), { items: [], end: "unknown" });
});

onBothBrokers(
  "after its ttl a job is unknown, and its cursors do not fit the next",
  async (world) => {
    const { a } = await twoNodes(world);
    const job = a.job("j");
    const script = new Script().give("old");
    await job.start(script.fn, { ttl: 20 });
    const follower = job.follow();
    const [{ cursor }] = await take(follower, 1);
    await follower.return();
    script.end();
    await eventually(async () => assert.equal(await job.status(), "unknown"));
    assert.equal(await job.start(new Script().give("new", "new").end().fn), true);
    assert.deepEqual(await outcomeOf(job.follow({ cursor })), { items: [], end: "lost" });
  },
);

onBothBrokers(
  "a follower that waits can be left or aborted, and the job goes on",
  async (world) => {
    const { a } = await twoNodes(world);
    const script = new Script().give(1);
    await a.job("j").start(script.fn);
    const controller = new AbortController();
    const [left, aborted] = [a.job("j").follow(), a.job("j").follow({ signal: controller.signal })];
    await Promise.all([take(left, 1), take(aborted, 1)]);
    const waits = [left.next(), aborted.next()];
    await left.return();
    assert.equal((await waits[0]).done, true);
    controller.abort(new Error("enough"));
    await assert.rejects(waits[1], /enough/);
    script.give(2).end();
    assert.deepEqual(await outcomeOf(a.job("j").follow()), { items: [1, 2], end: "done" });
  },
);

onBothBrokers(
  "a job runs in its starter's async context, also as it is cancelled",
  async (world) => {
    const { a } = await twoNodes(world);
    const who = new AsyncLocalStorage<string>();
    const seen: unknown[] = [];
    const left = Promise.withResolvers<void>();
    await who.run("bystander", () => a.job("other").start(new Script().fn));
    await who.run("starter", () =>
      a.job("j").start(async function* (signal) {
        signal.addEventListener("abort", () => seen.push(who.getStore()));
        try {
          for (let i = 0;; i++) {
            // Items this large make the source wait for the broker.
            if (i < 2) seen.push(who.getStore());
            yield i < 2 ? "x".repeat(100_000) : await turn().then(() => i);
          }
        } finally {
          seen.push(who.getStore());
          left.resolve();
        }
      }));
    await who.run("follower", async () => {
      for await (const { item } of a.job("j").follow()) if (item === 2) break;
    });
    await who.run("canceller", () => a.job("j").cancel());
    await left.promise;
    assert.deepEqual(seen, Array(4).fill("starter"));
  },
);

onBothBrokers("closing a hub ends its jobs as lost, with the items so far", async (world) => {
  const { a, b, logged } = await twoNodes(world);
  const script = new Script().give(1);
  await a.job("j").start(script.fn);
  await a.job("deaf").start(() => new Promise(() => {}));
  const follower = b.job("j").follow();
  await take(follower, 1);
  const outcome = outcomeOf(follower);
  await a.close();
  assert.deepEqual(await script.aborted.promise, new JobError("lost"));
  assert.deepEqual(await outcome, { items: [], end: "lost" });
  assert.ok(logged.includes('hawser job "j" was lost: the hub was closed'));
  const job = a.job("j");
  for (const call of [job.start(script.fn), job.cancel()]) await assert.rejects(call, BrokerError);
  await assert.rejects(job.status(), BrokerError);
  await assert.rejects(job.follow().next(), BrokerError);
});

onBothBrokers(
  "a hub runs at most jobs.running, and a refusal need not be awaited",
  async (world) => {
    const { a, logged } = await twoNodes(world, { jobs: { running: 2 } });
    const start = (id: string) => a.job(id).start(new Script().fn);
    await Promise.all([start("1"), start("2")]);
    await assert.rejects(start("3"), /^RangeError: .*jobs\.running \(2\)/);
    assert.equal(await start("1"), false);
    assert.deepEqual(logged, []);
    start("3");
    await eventually(() => assert.match(logged[0], /that nobody awaited failed/));
    await a.job("1").cancel();
    assert.equal(await eventually(() => start("3")), true);
  },
);

Deno.test("memory: ended jobs make room, oldest first, and a job that finds none is lost", async () => {
  await using hub = new Hub({ jobs: { bytes: 100_000 }, logger: quiet });
  const item = "x".repeat(10_000);
  for (const id of range(50).map(String)) {
    await hub.job(id).start(new Script().give(item).end().fn);
    assert.deepEqual(await outcomeOf(hub.job(id).follow()), { items: [item], end: "done" });
  }
  const kept = await Promise.all(range(50).map(async (i) => await hub.job(`${i}`).status()));
  assert.deepEqual(kept, kept.toSorted().reverse());
  assert.ok([7, 8, 9].includes(50 - kept.indexOf("done")));

  await hub.job("huge").start(new Script().give(...Array(20).fill(item)).end().fn);
  const { items, end } = await outcomeOf(hub.job("huge").follow());
  assert.deepEqual([end, items.length < 10], ["lost", true]);
});

Deno.test("a job's wrong arguments are named", async () => {
  await using hub = new Hub();
  const job = hub.job("j");
  const { fn } = new Script();
  assert.throws(() => hub.job(1 as never), /Cannot use 1 as a job's id/);
  assert.throws(() => hub.job("x".repeat(1025)), /1025 characters .* at most 1024/);
  assert.throws(() => job.follow({ since: "" } as never), /"since" does not exist/);
  assert.throws(() => job.follow({ signal: 1 as never }), /option "signal"/);
  await assert.rejects(job.start(1 as never), /expected a function, got 1/);
  await assert.rejects(job.start(fn, { ttl: 0 }), /option "ttl"/);
  await assert.rejects(job.start(fn, { maxBytes: NaN }), /option "maxBytes"/);
  assert.throws(() => new Hub({ jobs: { running: 0 } }), /option "jobs.running"/);
  assert.equal(await job.status(), "unknown");
});
