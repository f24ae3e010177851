/** The outbox and Deno's estimates on their own, where a kernel's buffers cannot blur the edges. */

import assert from "node:assert/strict";
import { UnsentBytes } from "../../src/engines/deno/unsent_bytes.ts";
import { Frame } from "../../src/gateway/frame.ts";
import { DEFAULT_LIMITS } from "../../src/gateway/limits.ts";
import { Counters } from "../../src/gateway/stats.ts";
import { Outbox } from "../../src/gateway/outbox.ts";
import { ignore } from "../../src/util/promises.ts";
import { Random } from "../support/random.ts";

Deno.test("an engine gets every message in order, and never the mark plus two", () => {
  for (let seed = 0; seed < 200; seed++) {
    const random = new Random(seed);
    const highWaterBytes = 1 + random.int(5000);
    const counters = new Counters();
    const posted: Frame[] = [], handed: Frame[] = [];
    let emptied = 0;
    const transport = {
      buffered: 0,
      send(frame: Frame) {
        assert(this.buffered < highWaterBytes, `seed ${seed}`);
        this.buffered += frame.size;
        handed.push(frame);
      },
      close: ignore,
      release: ignore,
    };
    const limits = { ...DEFAULT_LIMITS, highWaterBytes };
    const outbox = new Outbox({
      limits,
      counters,
      overflowed: assert.fail,
      emptied: () => emptied++,
    });
    outbox.attach(transport);
    for (let step = 0; step < 200; step++) {
      if (random.int(3) > 0) {
        posted.push(new Frame("€".repeat(random.pick([0, 1, 50, 400, 3000]))));
        outbox[random.pick(["post", "write"] as const)](posted.at(-1)!);
      } else {
        transport.buffered = Math.max(0, transport.buffered - random.int(12_000));
        if (random.int(2)) outbox.pump();
      }
    }
    for (outbox.drain(); !emptied; outbox.pump()) transport.buffered = 0;
    outbox.clear(() => new Error());
    assert.equal(handed.length, posted.length);
    assert(handed.every((frame, i) => frame === posted[i]), `seed ${seed}`);
    assert.equal(counters.queuedBytes, 0);
  }
});

Deno.test("tiny and empty messages that Deno cannot send reach the mark", () => {
  for (const [sizes, most] of [[[1], 2000], [[0, 0, 1], 2000], [[0], 70_000]] as const) {
    const backlog = new UnsentBytes();
    let count = 0;
    for (let payload = 0; backlog.measure(payload) < DEFAULT_LIMITS.highWaterBytes; count++) {
      assert(count < most, `sizes ${sizes}`);
      backlog.add(sizes[count % sizes.length]);
      payload += sizes[count % sizes.length];
    }
  }
});

Deno.test("a close lingers only after a burst, and longer for a client that talks", () => {
  const backlog = new UnsentBytes();
  backlog.add(1000);
  backlog.measure(0);
  assert.equal(backlog.linger(5000), 0);
  backlog.add(3_000_000);
  backlog.measure(0);
  assert(backlog.linger(5000) <= 250);
  backlog.heard(1);
  assert(backlog.linger(5000) > 1000);
  assert(backlog.linger(400) <= 400);
});

Deno.test("a burst that leaves at once is no proof that a talking client has read it", () => {
  const backlog = new UnsentBytes();
  backlog.add(13_000_000);
  backlog.measure(0);
  backlog.heard(1);
  assert(backlog.linger(5000) > 4000);
});
