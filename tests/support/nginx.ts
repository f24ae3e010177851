import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { which } from "./needs.ts";
import { ROOT, tempFolder } from "./program.ts";

/** An nginx block in a page of the manual. */
export function documentedNginx(page: string, index = 0): string {
  const blocks = Deno.readTextFileSync(`${ROOT}docs/${page}`).matchAll(/```nginx\n(.*?)```/gs);
  return [...blocks][index][1];
}

/** Replaces each key of `changes` in `text`, and fails if one is not there. */
export function replaced(text: string, changes: Record<string, string>): string {
  for (const [from, to] of Object.entries(changes)) {
    assert(text.includes(from), `${from} is not in ${text}`);
    text = text.replaceAll(from, to);
  }
  return text;
}

/** Starts nginx. `config` gives its `http` block, for a free address on the loopback interface. */
export async function startNginx(
  config: (address: string) => string,
): Promise<AsyncDisposable & { port: number }> {
  const folder = await tempFolder();
  const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const { port } = probe.addr;
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
  await Deno.writeTextFile(
    `${folder.path}/nginx.conf`,
    `daemon off; master_process off; pid nginx.pid; events {}
    http {
      access_log off;
      ${temporary.map((name) => `${name}_temp_path ${name};`).join(" ")}
      ${config(`127.0.0.1:${port}`)}
    }`,
  );
  probe.close();
  const child = new Deno.Command(which("nginx")!, {
    args: ["-p", folder.path, "-c", "nginx.conf", "-e", "stderr"],
  }).spawn();
  let running = true;
  const ended = child.status.then(() => running = false);
  // The pid file is written once it listens.
  while (!await Deno.stat(`${folder.path}/nginx.pid`).catch(() => false)) {
    assert(running, "nginx did not start");
    await delay(10);
  }
  return {
    port,
    async [Symbol.asyncDispose]() {
      if (running) child.kill("SIGKILL");
      await ended;
      await folder[Symbol.asyncDispose]();
    },
  };
}
