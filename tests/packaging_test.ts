/** Hawser as others get it: each entry point is used by a program outside the checkout. */

import assert from "node:assert/strict";
import config from "../deno.json" with { type: "json" };
import { needs } from "./support/needs.ts";
import { output, ROOT, start, tempFolder } from "./support/program.ts";
import { RawPeer } from "./support/raw_peer.ts";
import { startRedis } from "./support/redis.ts";

interface Consumer {
  /** In tests/packaging. */
  file: string;
  permissions: string[];
  env?: Record<string, string>;
  prints: RegExp;
}

const CONSUMERS: Record<string, Consumer> = {
  ".": { file: "main.ts", permissions: ["--allow-net"], prints: /^A is in lobby\n$/ },
  "./apidocs": {
    file: "apidocs.ts",
    permissions: ["--allow-net"],
    prints: /^200 \/rooms\/\{room\}\n$/,
  },
  "./client": { file: "client.ts", permissions: ["--allow-net"], prints: /^42\.0\n$/ },
  "./otel": {
    file: "otel.ts",
    permissions: [],
    env: { OTEL_DENO: "true", OTEL_EXPORTER_OTLP_PROTOCOL: "console" },
    prints: /SPAN handshake \/traced/,
  },
  "./redis": {
    file: "redis.ts",
    permissions: ["--allow-net", "--allow-env"],
    prints: /^across hubs\n$/,
  },
  "./testing": { file: "testing.ts", permissions: [], prints: /^in process\n$/ },
  "./ws": { file: "ws.ts", permissions: ["--allow-net"], prints: /^second engine\n$/ },
};

const deno = (args: string[], cwd?: string, env?: Record<string, string>) =>
  output(Deno.execPath(), args, { cwd, env });

/** Copies the programs into a project that has the package, and runs them there. */
async function consume(t: Deno.TestContext, cwd: string): Promise<void> {
  const files = Object.values(CONSUMERS).map(({ file }) => file);
  for (const file of files) await Deno.copyFile(`${ROOT}tests/packaging/${file}`, `${cwd}/${file}`);
  for (const file of ["echo.ts", "run.ts"]) {
    await Deno.copyFile(`${ROOT}examples/${file}`, `${cwd}/${file}`);
  }

  await t.step("the echo runs", async () => {
    await using echo = await start(["run", "--allow-net", "echo.ts", "--port=0"], { cwd });
    using peer = await RawPeer.connect(echo.port, "/echo");
    await peer.send("hello");
    assert.equal((await peer.read())?.text, "hello");
  });

  await t.step("the types check", async () => void await deno(["check", ...files], cwd));

  await using redis = await startRedis();
  for (const [entry, { file, permissions, env, prints }] of Object.entries(CONSUMERS)) {
    await t.step(`"${entry}" works`, async () => {
      const args = ["run", "--quiet", "--no-prompt", ...permissions, file];
      const { stdout, stderr } = await deno(args, cwd, { REDIS_URL: redis.url, ...env });
      assert.match(stdout + stderr, prints);
    });
  }
}

Deno.test("packaging: every entry point has a program that uses it", () => {
  assert.deepEqual(Object.keys(CONSUMERS).sort(), Object.keys(config.exports).sort());
});

needs("npm", "redis-server")("packaging: from the tarball of deno pack", async (t) => {
  await using project = await tempFolder();
  const tarball = `${project.path}/hawser.tgz`;
  const packed = await deno(["task", "--quiet", "pack", "--allow-dirty", "--output", tarball]);
  assert.equal(packed.stderr, "");
  await Deno.writeTextFile(`${project.path}/package.json`, '{ "type": "module" }');
  await output("npm", ["install", "--prefer-offline", "--no-audit", "./hawser.tgz"], {
    cwd: project.path,
  });
  // Deno 2.9 warns of each module that has no public types, so the task is quiet and this checks.
  await t.step("each declaration that the types lead to is there", () => {
    const root = `file://${project.path}/node_modules/${config.name}/`;
    const reached = new Set(
      Object.values(config.exports).map((entry) => new URL(entry, root).href),
    );
    for (const module of reached) {
      const text = Deno.readTextFileSync(new URL(module.replace(/\.ts$/, ".d.ts")));
      for (const [, path] of text.matchAll(/(?:from |import\()"(\.[^"]+)\.js"/g)) {
        reached.add(new URL(`${path}.ts`, module).href);
      }
    }
    assert(reached.has(`${root}src/contract/schema.ts`));
  });
  await consume(t, project.path);
});

needs("git", "redis-server")(
  "packaging: from a clone of the last commit, by the README's recipe",
  async (t) => {
    await using temp = await tempFolder();
    const project = `${temp.path}/project`;
    await output("git", ["clone", "--quiet", ROOT, `${temp.path}/hawser`]);
    await Deno.mkdir(project);
    const [, recipe] = Deno.readTextFileSync(`${ROOT}README.md`).match(/```json\n(.*?)```/s)!;
    await Deno.writeTextFile(`${project}/deno.json`, recipe);
    await consume(t, project);
  },
);
