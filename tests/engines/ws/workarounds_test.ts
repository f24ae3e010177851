/** What the engine asks of Deno. `workarounds.ts` names the tests of the other workarounds. */

import assert from "node:assert/strict";
import { denoRun, startServer } from "../../../bench/lib/process.ts";
import { checkDenoVersion, LEAST_DENO } from "../../../src/engines/ws/workarounds.ts";
import { needs } from "../../support/needs.ts";
import { withNetOnly } from "./support.ts";

const script = new URL("./shared_port_server.ts", import.meta.url);

Deno.test("a Deno that is too old is refused, and the least version is named", () => {
  for (const version of ["1.46.3", "2.6.20", "2.7.12"]) {
    assert.throws(() => checkDenoVersion(version), new RegExp(`${version}: .* ${LEAST_DENO} or`));
  }
  for (const version of [LEAST_DENO, "2.10.0", "3.0.0-rc.1", `${LEAST_DENO}+abc`]) {
    checkDenoVersion(version);
  }
});

needs()("reusePort throws without its flag", async () => {
  const [program, ...args] = withNetOnly(denoRun(script, "0"));
  const { stderr } = await new Deno.Command(program, { args }).output();
  assert.match(new TextDecoder().decode(stderr), /"reusePort": run Deno with --unstable-net/);
});

(Deno.build.os === "linux" ? needs() : Deno.test.ignore)("processes share a port", async () => {
  const start = (port: number) =>
    startServer(withNetOnly(denoRun(script, `${port}`), "--unstable-net"));
  await using first = await start(0);
  await using second = await start(first.port);
  const pids = new Set<number>();
  for (let i = 0; i < 100 && pids.size < 2; i++) {
    const headers = { connection: "close" };
    pids.add(await (await fetch(`http://127.0.0.1:${first.port}/`, { headers })).json());
  }
  assert.deepEqual(pids, new Set([first.pid, second.pid]));
});
