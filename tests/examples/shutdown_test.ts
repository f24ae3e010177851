/** The examples as real processes, each with the command that its header states. */

import assert from "node:assert/strict";
import { needs } from "../support/needs.ts";
import { ROOT, startExample, tempFolder } from "../support/program.ts";
import { closeFrame, concat, frame, RawPeer, TEXT } from "../support/raw_peer.ts";

const test = needs();
const key = crypto.randomUUID();

/** Each example, its socket routes, and messages that keep it busy after it has answered the first. */
const EXAMPLES: [example: string, paths: string[], messages?: string[]][] = [
  ["echo.ts", ["/echo"]],
  ["auth.ts", ["/service/feed"]],
  ["classes.ts", ["/counter"]],
  ["middleware.ts", ["/raw", "/id"]],
  ["hono.ts", ["/ws/echo", "/hello/a"]],
  ["chat/main.ts", ["/chat/lobby"]],
  ["assistant/main.ts", ["/conversations/a"]],
  ["board/main.ts", ["/board"]],
  ["rooms/main.ts", ["/rooms/lobby?name=NAME"]],
  ["dashboard/main.ts", ["/live"]],
  ["upload/main.ts", ["/upload?name=a&size=10"]],
  ["worker/main.ts", ["/primes"], ['{"below":10}', '{"below":1e9}']],
];

async function open(port: number, path: string): Promise<RawPeer> {
  const unique = path.replace("NAME", crypto.randomUUID().slice(0, 8));
  const peer = await RawPeer.connect(port, unique, { headers: { "x-api-key": key } });
  assert.equal(peer.status, 101);
  return peer;
}

async function shutDown(
  [name, paths, messages]: typeof EXAMPLES[number],
  signal: Deno.Signal,
  stall?: (peer: RawPeer) => unknown,
) {
  await using temp = await tempFolder();
  const cwd = name.startsWith("upload") ? temp.path : ROOT;
  await using example = await startExample(name, { cwd, env: { API_KEY: key } });
  using stack = new DisposableStack();
  const peers = [];
  for (const path of paths) {
    if (stall) await stall(stack.use(await open(example.port, path)));
    peers.push(stack.use(await open(example.port, path)));
  }
  if (messages) {
    await peers[0].write(concat(messages.map((text) => frame(TEXT, text))));
    await peers[0].read();
  }

  const stopped = example.stop(signal);
  for (const peer of peers) {
    assert.equal((await peer.readToClose()).code, 1001, name);
    await peer.write(closeFrame(1001));
  }
  const { code, stderr } = await stopped;
  assert.equal(code, 0, `${name} exited with ${code}\n${stderr}`);
  assert.doesNotMatch(stderr, /unhandled|uncaught|handlers running/i);
  if (!stall) assert.equal(stderr, "", `${name} did not end by itself`);
}

/** Runs the cases side by side, since each mostly waits for a deadline. */
async function all(cases: Promise<void>[]): Promise<void> {
  const failed = (await Promise.allSettled(cases)).filter((result) => result.status === "rejected");
  assert.deepEqual(failed.map(({ reason }) => String(reason)), []);
}

for (const signal of ["SIGINT", "SIGTERM"] as const) {
  test(`examples: ${signal} closes with 1001, and the process exits`, () =>
    all(EXAMPLES.map((example) => shutDown(example, signal))));
}

test("examples: a Ctrl+C that comes twice, as under `deno task`, still shuts down", async () => {
  await using example = await startExample("echo.ts");
  using peer = await open(example.port, "/echo");
  const first = example.stop("SIGINT");
  assert.equal((await peer.readToClose()).code, 1001);
  const second = example.stop("SIGINT");
  await peer.write(closeFrame(1001));
  for (const { code } of await Promise.all([first, second])) assert.equal(code, 0);
});

test("examples: they exit too beside a peer that never reads", () => {
  // More than the kernel buffers, so that the echo is stuck in a send.
  async function clog(peer: RawPeer) {
    for (let i = 0; i < 20; i++) await peer.send("x".repeat(1024 * 1024));
  }
  const echoing = EXAMPLES.filter(([name]) => /^(echo|hono)/.test(name));
  return all([
    ...EXAMPLES.map((example) => shutDown(example, "SIGTERM", () => {})),
    ...echoing.map((example) => shutDown(example, "SIGINT", clog)),
  ]);
});
