import assert from "node:assert/strict";
import { needs } from "../../support/needs.ts";
import { output, ROOT, tempFolder } from "../../support/program.ts";

/** Serves a module with two memory hubs until each thread has had time to warn. */
async function warnings(flags: string[], threads: number): Promise<string[]> {
  await using folder = await tempFolder();
  await Deno.writeTextFile(
    `${folder.path}/main.ts`,
    `import { App, Hub } from "${import.meta.resolve("../../../mod.ts")}";
    new Hub(), new Hub();
    export default new App();

    const { BroadcastChannel } = await import("node:worker_threads");
    const [id, started] = [crypto.randomUUID(), new Set()];
    const channel = new BroadcastChannel("started");
    function hear({ data }) {
      if (started.has(data)) return;
      channel.postMessage(id);
      if (started.add(data).size === ${threads}) setTimeout(() => Deno.exit(), 2000);
    }
    channel.onmessage = hear;
    hear({ data: id });`,
  );
  const args = ["serve", "--config", `${ROOT}deno.json`, "--host=127.0.0.1", "--port=0", ...flags];
  const { stderr } = await output(Deno.execPath(), [...args, `${folder.path}/main.ts`], {
    env: { DENO_JOBS: "3" },
  });
  return stderr.split("\n").filter((line) => line.includes("hawser"));
}

needs()("a memory hub warns once under deno serve --parallel, and not without it", async () => {
  const [parallel, single] = await Promise.all([warnings(["--parallel"], 3), warnings([], 1)]);
  assert.equal(parallel.length, 1);
  assert.match(parallel[0], /--parallel.*redisBroker/);
  assert.deepEqual(single, []);
});
