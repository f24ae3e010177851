/** `@hawser/client` as a front end gets it. */

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { z } from "npm:zod@4.6.7";
import config from "../deno.json" with { type: "json" };
import { App, channel } from "../mod.ts";
import * as source from "../src/client/mod.ts";
import { engines } from "./support/engines.ts";
import { needs } from "./support/needs.ts";
import { output, ROOT, tempFolder } from "./support/program.ts";

const TSC = ["run", "-A", "--no-config", "--node-modules-dir=none", "npm:typescript@5.9.3/tsc"];

const compilerOptions = {
  strict: true,
  exactOptionalPropertyTypes: true,
  skipLibCheck: false,
  target: "ES2022",
  lib: ["ES2022", "DOM"],
  types: [],
  module: "NodeNext",
};

needs("npm", "node")("packaging: the client's tarball, in a new npm project", async (t) => {
  await using project = await tempFolder();
  const cwd = project.path;
  const packed = await output(Deno.execPath(), ["task", "--quiet", "pack:client", cwd]);
  assert.equal(packed.stdout.trim(), `${cwd}/hawser-client-${config.version}.tgz`);
  await Deno.writeTextFile(`${cwd}/package.json`, '{ "type": "module" }');
  await output("npm", ["install", "--offline", "--no-audit", packed.stdout.trim()], { cwd });

  await t.step("installs alone, in under 500 kB", () => {
    const files = readdirSync(`${cwd}/node_modules`, { recursive: true, encoding: "utf8" });
    const others = files.filter((path) => !/^(@hawser($|\/client)|\.package-lock)/.test(path));
    assert.deepEqual(others, []);
    const sizes = files.map((path) => Deno.statSync(`${cwd}/node_modules/${path}`).size);
    const size = sizes.reduce((sum, each) => sum + each);
    assert(size < 500_000, `${size} bytes`);
  });

  await t.step("passes a strict tsc at ES2022 and DOM, without skipLibCheck", async () => {
    await Deno.copyFile(`${ROOT}tests/packaging/page.ts`, `${cwd}/page.ts`);
    await Deno.writeTextFile(`${cwd}/tsconfig.json`, JSON.stringify({ compilerOptions }));
    await output(Deno.execPath(), TSC, { cwd });
  });

  const packaged: typeof source = await import(
    `file://${cwd}/node_modules/@hawser/client/client/mod.js`
  );
  await t.step("has the source's exports", () => {
    assert.deepEqual(Object.keys(packaged), Object.keys(source));
  });

  await t.step("its contract serves, and its client calls from Node", async () => {
    const api = packaged.contract({
      calls: { double: { input: z.number(), output: z.number() } },
      events: { hello: z.number() },
    });
    const handler = channel(api, {
      open: (peer) => peer.emit("hello", 21),
      calls: { double: (n) => n * 2 },
    });
    await using server = await engines[0].serve(new App().websocket("/", handler));
    const script =
      `console.log(await (await import("./page.js")).run("ws://127.0.0.1:${server.port}"))`;
    // Node 20 has its WebSocket behind a flag, which later versions still take.
    const flags = ["--experimental-websocket", "--input-type=module"];
    const { stdout } = await output("node", [...flags, "-e", script], { cwd });
    assert.equal(stdout, "42.0 true ReconnectingSocket\n");
  });
});
