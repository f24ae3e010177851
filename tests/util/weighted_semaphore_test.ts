import assert from "node:assert/strict";
import { WeightedSemaphore } from "../../src/util/weighted_semaphore.ts";

Deno.test("work starts in order, while there is room", async () => {
  const semaphore = new WeightedSemaphore(10, Infinity);
  const started: number[] = [];
  let load = 0;
  await Promise.all([6, 6, 50, 1, 1, 9, 3].map((weight, i) =>
    semaphore.run(weight, async () => {
      assert.ok(load < 10);
      load += weight;
      await started.push(i);
      load -= weight;
    })
  ));
  assert.deepEqual(started, [0, 1, 2, 3, 4, 5, 6]);
});

Deno.test("a failure takes along only what has run out of patience", async () => {
  for (const [patience, outcome] of [[Infinity, "done"], [-1, "failed"]] as const) {
    const semaphore = new WeightedSemaphore(1, patience);
    const calls = [() => Promise.reject("failed"), () => Promise.resolve("done")]
      .map((work) => semaphore.run(1, work).catch(String));
    assert.deepEqual(await Promise.all(calls), ["failed", outcome]);
    assert.equal(await semaphore.run(1, () => Promise.resolve("again")), "again");
  }
});
