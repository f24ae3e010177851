/** Follows docs/tutorial.md in an empty folder: its files, its commands, and what it says you see. */

import assert from "node:assert/strict";
import { dirname } from "node:path";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import type { Browser, Page } from "npm:playwright-core@1.66.1";
import { launchBrowser } from "./support/browser.ts";
import { needs } from "./support/needs.ts";
import { ROOT, tempFolder } from "./support/program.ts";

const PORTS = ["8000", "8001", "8002", "8080", "6379"];

/** One part of the tutorial, with free ports in place of its own. */
interface Step {
  readonly title: string;
  readonly files: [name: string, text: string][];
  readonly commands: string[];
  readonly sessions: string[][];
  readonly links: string[];
}

function readSteps(ports: Record<string, number>): Step[] {
  const page = Deno.readTextFileSync(`${ROOT}docs/tutorial.md`)
    .replace(new RegExp(`\\b(${PORTS.join("|")})\\b`, "g"), (port) => `${ports[port]}`);
  return page.split(/^## /m).slice(0, -1).map((text) => {
    const blocks = [...text.matchAll(/^```(\w+).*\n([^]*?)^```/gm)];
    const lines = (kind: string) =>
      blocks.filter((block) => block[1] === kind).map((block) => block[2].trim().split("\n"));
    return {
      title: text.split("\n")[0],
      files: blocks.filter(([, kind]) => kind !== "sh" && kind !== "console")
        .map(([, , body]) => [body.split(/\s/)[1], body]),
      commands: lines("sh").flat(),
      sessions: lines("console"),
      links: [...text.matchAll(/<(http:.*?)>/g)].map(([, url]) => url),
    };
  });
}

function freePorts(): Record<string, number> {
  const listeners = PORTS.map(() => Deno.listen({ hostname: "127.0.0.1", port: 0 }));
  listeners.forEach((listener) => listener.close());
  return Object.fromEntries(PORTS.map((name, i) => [name, listeners[i].addr.port]));
}

/** A command in a terminal of its own. Disposing of it is Ctrl+C. */
class Terminal {
  readonly #child: Deno.ChildProcess;
  readonly #lines: AsyncIterator<string>;
  readonly #input: WritableStreamDefaultWriter<Uint8Array>;
  /** Rejects if the command fails. */
  readonly ended: Promise<void>;
  #running = true;

  constructor(command: string, cwd: string) {
    const PATH = `${dirname(Deno.execPath())}:${Deno.env.get("PATH")}:/usr/sbin`;
    const child = this.#child = new Deno.Command("sh", {
      args: ["-c", `exec ${command}`],
      cwd,
      env: { PATH, NO_COLOR: "1", DENO_NO_PROMPT: "1" },
      stdin: "piped",
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    this.#input = child.stdin.getWriter();
    this.#lines = createInterface({ input: Readable.from(child.stdout) })[Symbol.asyncIterator]();
    const limit = setTimeout(() => child.kill("SIGTERM"), 180_000);
    const status = child.status.finally(() => (this.#running = false, clearTimeout(limit)));
    this.ended = Promise.all([status, child.stderr.text()]).then(
      async ([{ code, signal }, text]) => {
        await this.#input.close().catch(() => {});
        assert(code === 0 || signal === "SIGINT", `${command} exited with ${code}\n${text}`);
      },
    );
    this.ended.catch(() => {});
  }

  /** Checks the lines that talk.ts prints, and types the others. */
  async follow(lines: string[]): Promise<void> {
    for (const line of lines) {
      if (/^(open$|closed |< )/.test(line)) assert.equal((await this.#lines.next()).value, line);
      else await this.#input.write(new TextEncoder().encode(`${line}\n`));
    }
  }

  async listening(port: number): Promise<this> {
    while (this.#running) {
      const conn = await Deno.connect({ hostname: "127.0.0.1", port }).catch(() => delay(25));
      if (conn) return conn.close(), this;
    }
    await this.ended;
    assert.fail(`Nothing listens on port ${port}`);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#running) this.#child.kill("SIGINT");
    await this.ended;
  }
}

async function openTabs(browser: Browser, links: string[]): Promise<Page[]> {
  const tabs = [await browser.newPage(), await browser.newPage()];
  for (const [i, tab] of tabs.entries()) await tab.goto(links[i]);
  await allShow(tabs, "output", "open");
  return tabs;
}

async function say(tab: Page, text: string): Promise<void> {
  await tab.getByLabel("Message").fill(text);
  await tab.getByLabel("Message").press("Enter");
}

async function allShow(tabs: Page[], selector: string, text: string): Promise<void> {
  for (const tab of tabs) await tab.locator(selector, { hasText: text }).waitFor();
}

needs("chromium", "redis-server", "nginx")("the tutorial, word for word", async (t) => {
  await using temp = await tempFolder();
  const cwd = `${temp.path}/chat`;
  await Deno.mkdir(cwd);
  await Deno.symlink(ROOT, `${temp.path}/hawser`);
  const ports = freePorts();
  const [setup, ...steps] = readSteps(ports);
  assert.equal(steps.length, 6);
  const run = (command: string) => new Terminal(command, cwd);
  const start = (command: string, port: string) => run(command).listening(ports[port]);
  function write({ files }: Step): void {
    for (const [name, text] of files) Deno.writeTextFileSync(`${cwd}/${name}`, text);
  }
  const step = (step: Step, follow: (step: Step) => Promise<void>) =>
    t.step(step.title, async () => {
      write(step);
      await run("deno check main.ts talk.ts").ended;
      await follow(step);
    });

  write(setup);
  for (const each of steps.slice(0, 4)) {
    await step(each, async ({ commands, sessions }) => {
      await using _server = await start(commands[0], "8000");
      assert(sessions.length > 0);
      for (const [command, ...lines] of sessions) {
        await using talk = run(command.slice("$ ".length));
        await talk.follow(lines);
      }
    });
  }

  await using browser = await launchBrowser();
  await step(steps[4], async ({ commands: [check, bundle, serve], links }) => {
    await run(check).ended;
    await run(bundle).ended;
    await using first = await start(serve, "8000");
    const tabs = await openTabs(browser, links);
    await say(tabs[0], "hello");
    await allShow(tabs, "pre", "Red: hello");

    await first[Symbol.asyncDispose]();
    await allShow(tabs, "output", "reconnecting");
    await using _second = await start(serve, "8000");
    await allShow(tabs, "pre", "(some messages were missed)");
    for (const tab of tabs) await tab.close();

    const page = Deno.readTextFileSync(`${cwd}/page.ts`);
    Deno.writeTextFileSync(`${cwd}/page.ts`, page.replace('"say"', '"sya"'));
    await assert.rejects(run(check).ended, /sya/);
  });

  await step(steps[5], async ({ commands: [redis, one, two, nginx], links }) => {
    await using running = new AsyncDisposableStack();
    const launch = async (command: string, port: string) => running.use(await start(command, port));
    await launch(redis, "6379");
    const nodes = [[one, "8001"], [two, "8002"]] as const;
    const terminals = [await launch(...nodes[0]), await launch(...nodes[1])];
    await launch(nginx, "8080");
    const tabs = await openTabs(browser, links);

    let expected = "";
    async function chat(text: string): Promise<void> {
      for (const [i, name] of ["Red", "Blue"].entries()) {
        await say(tabs[i], text);
        await allShow([tabs[i]], "pre", `${name}: ${text}`);
        expected += `${name}: ${text}\n`;
      }
    }
    await chat("before");
    for (const [i, [command, port]] of nodes.entries()) {
      await terminals[i][Symbol.asyncDispose]();
      await chat(`without node ${i}`);
      await launch(command, port);
    }
    await chat("after");
    await allShow(tabs, "pre", "Blue: after");
    for (const tab of tabs) assert.equal(await tab.locator("pre").textContent(), expected);
    for (const tab of tabs) await tab.close();
  });
});
