/** The load, the same for every library. Each line of input is a turn's length in milliseconds. */

import process from "node:process";
import { createInterface } from "node:readline";

const LINE = { name: "user-1", text: "The quick brown fox jumps over the dog" };

/** `open(url, onEvent)` makes a connection, and returns its `call(name, input)`. */
export async function drive(open) {
  const { port, connections, inFlight, burst, items } = JSON.parse(process.argv[2]);
  const burstsOnTheirWay = [];
  let count = 0;

  function check(line) {
    if (line.text !== LINE.text) throw new Error(`Wrong message: ${JSON.stringify(line)}`);
    count++;
  }

  function onEvent(line) {
    check(line);
    if (burst && count % (burst * connections) === 0) burstsOnTheirWay.shift()();
  }

  async function keepCalling(call, until) {
    while (performance.now() < until) check(await call("echo", LINE));
  }

  async function keepBursting(call, until) {
    while (performance.now() < until) {
      const delivered = new Promise((resolve) => burstsOnTheirWay.push(resolve));
      await Promise.all([call("burst", { ...LINE, count: burst }), delivered]);
    }
  }

  async function keepStreaming(call, until) {
    while (performance.now() < until) await call("lines", { ...LINE, count: items });
  }

  const work = burst ? keepBursting : items ? keepStreaming : keepCalling;
  const calls = Array.from({ length: connections }, () => open(`ws://127.0.0.1:${port}`, onEvent));
  await Promise.all(calls.map((call) => call("echo", LINE)));
  const callers = Array(inFlight).fill(burst ? calls[0] : calls).flat();
  for await (const length of createInterface({ input: process.stdin })) {
    const start = performance.now();
    count = 0;
    await Promise.all(
      callers.map((call) => work(call, start + Number(length))),
    );
    console.log(JSON.stringify({ count, time: performance.now() - start }));
  }
  process.exit();
}
