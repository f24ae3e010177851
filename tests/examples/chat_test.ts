import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { connect } from "@hawser/hawser/client";
import { connectChannel } from "@hawser/hawser/testing";
import type { Browser, Page } from "npm:playwright-core@1.66.1";
import { chat } from "../../examples/chat/contract.ts";
import { app } from "../../examples/chat/main.ts";
import { take } from "../channels/support.ts";
import { launchBrowser } from "../support/browser.ts";
import { needs } from "../support/needs.ts";
import { Proxy } from "../support/proxy.ts";
import { startRedis } from "../support/redis.ts";

const join = (room: string, name: string) =>
  connectChannel(app, `/chat/${room}?name=${name}&secret=${name}`, chat);

async function texts(source: AsyncIterator<{ text: string }>, count: number) {
  return (await take(source, count)).map(({ text }) => text);
}

Deno.test("rooms are apart, and a newcomer gets the recent messages once each", async () => {
  await using a = await join("one", "a");
  await using b = await join("two", "b");
  await b.call("say", { text: "elsewhere" });
  for (const key of ["1", "1", "2"]) await a.call("say", { text: `hello ${key}`, key });
  await using c = await join("one", "c");
  assert.deepEqual(await texts(c.events("said"), 2), ["hello 1", "hello 2"]);
  await assert.rejects(a.call("say", { text: " " }), { code: -32602 });
});

Deno.test("a private message reaches its reader alone, even under a borrowed name", async () => {
  await using a = await join("private", "a");
  await using b = await join("private", "b");
  await using other = await connectChannel(app, "/chat/private?name=b", chat);
  const [{ you }] = await take(b.events("here"), 1);
  await a.call("say", { text: "psst", to: you });
  await a.call("say", { text: "all" });
  for (const client of [a, b]) {
    assert.deepEqual(await texts(client.events("said"), 2), ["psst", "all"]);
  }
  assert.deepEqual(await texts(other.events("said"), 1), ["all"]);
  await assert.rejects(a.call("say", { text: "psst", to: "nobody" }), { code: 404 });
});

needs()("the page's route for the client serves nothing else", async () => {
  const statuses = {
    "client/mod.ts": 200,
    "client/none.ts": 404,
    "app/app.ts": 404,
    "..%2F..%2Fmod.ts": 404,
  };
  for (const [name, status] of Object.entries(statuses)) {
    const response = await app.fetch(new Request(`http://localhost/hawser/${name}`));
    await response.body?.cancel();
    assert.equal(response.status, status);
  }
});

/** Runs the chat with the arguments of its task. */
async function start(...flags: string[]) {
  const cwd = fileURLToPath(new URL("../..", import.meta.url));
  const { tasks } = JSON.parse(await Deno.readTextFile(`${cwd}/deno.json`));
  const args = [...tasks.chat.split(" ").slice(1), "--port", "0", ...flags];
  const child = new Deno.Command(Deno.execPath(), { args, cwd, stdin: "null", stdout: "piped" })
    .spawn();
  let port = 0;
  for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
    port = Number(/:(\d+)\//.exec(text)?.[1]);
    break;
  }
  return {
    port,
    async [Symbol.asyncDispose]() {
      child.kill("SIGTERM");
      assert.equal((await child.status).code, 0);
    },
  };
}

needs("redis-server")("two processes on one Redis serve one chat", async () => {
  await using redis = await startRedis();
  await using one = await start("--redis", redis.url);
  await using two = await start("--redis", redis.url);
  await using a = connect(`ws://127.0.0.1:${one.port}/chat/lobby?name=a`, chat);
  const [{ you }] = await take(a.events("here"), 1);
  await using b = connect(`ws://127.0.0.1:${two.port}/chat/lobby?name=b`, chat);
  await b.call("say", { text: "hello" });
  await b.call("say", { text: "psst", to: you });
  assert.deepEqual(await texts(a.events("said"), 2), ["hello", "psst"]);
  b.close();
  assert.equal((await take(a.events("left"), 1))[0].name, "b");
});

async function openTab(browser: Browser, port: number, name: string, problems: string[]) {
  const origin = `http://127.0.0.1:${port}/`;
  const page = await browser.newPage();
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("request", (request) => request.url().startsWith(origin) || problems.push(request.url()));
  await page.addInitScript(`sessionStorage.name ??= ${JSON.stringify(name)}`);
  await page.goto(origin);
  await page.getByRole("button", { name: `${name} (you)` }).waitFor();
  return page;
}

async function say(page: Page, text: string): Promise<void> {
  await page.getByLabel("Message", { exact: true }).fill(text);
  await page.keyboard.press("Enter");
}

const sees = (page: Page, text: string) => page.getByText(text, { exact: true }).waitFor();

async function assertMessages(page: Page, expected: string[]): Promise<void> {
  await page.locator(".message:not(.pending)").nth(expected.length - 1).waitFor();
  await page.locator(".pending").waitFor({ state: "detached" });
  assert.deepEqual(await page.locator(".message .text").allTextContents(), expected);
}

needs("chromium")(
  "in Chromium two tabs chat, and one catches up after its link is cut",
  async () => {
    await using server = await start();
    await using proxy = await Proxy.start(server.port);
    await using browser = await launchBrowser();
    const problems: string[] = [];
    const markup = "<img src=x onerror=alert(1)>";
    const a = await openTab(browser, server.port, "<b>a</b>", problems);
    const b = await openTab(browser, proxy.port, "b", problems);
    b.on("load", () => problems.push("The page was loaded again"));
    await sees(a, "b joined");
    await say(a, markup);
    await assertMessages(b, [markup]);
    assert.equal(await b.locator("img, b b, button b").count(), 0);

    proxy.down();
    await sees(b, "Reconnecting…");
    await sees(a, "b left");
    await say(a, "missed 1");
    await say(a, "missed 2");
    await assertMessages(a, [markup, "missed 1", "missed 2"]);
    await say(b, "written offline");
    proxy.restore();
    await sees(b, "Connected");
    const all = [markup, "missed 1", "missed 2", "written offline"];
    for (const page of [a, b]) await assertMessages(page, all);

    await b.getByRole("button", { name: "<b>a</b>" }).click();
    await say(b, "psst");
    await a.locator(".private", { hasText: "only for you" }).waitFor();

    await b.getByRole("link", { name: "# random" }).click();
    await say(b, "elsewhere");
    await assertMessages(b, ["elsewhere"]);
    await b.getByRole("link", { name: "# lobby" }).click();
    await assertMessages(b, [...all, "psst"]);
    assert.deepEqual(problems, []);
  },
);
