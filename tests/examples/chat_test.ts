import assert from "node:assert/strict";
import { type Client, connect } from "@hawser/hawser/client";
import { connectChannel } from "@hawser/hawser/testing";
import type { Page } from "npm:playwright-core@1.66.1";
import { chat } from "../../examples/chat/contract.ts";
import { app } from "../../examples/chat/main.ts";
import { take } from "../channels/support.ts";
import { needs } from "../support/needs.ts";
import { commandOf, start, startExample } from "../support/program.ts";
import { Proxy } from "../support/proxy.ts";
import { startRedis } from "../support/redis.ts";
import { sees, Tabs } from "./tabs.ts";

const join = (room: string, name: string) =>
  connectChannel(app, `/chat/${room}?name=${name}&secret=${name}`, chat);

function peopleAre(client: Client<typeof chat>, expected: string[]): Promise<void> {
  return new Promise((resolve) =>
    client.watch("people").subscribe(({ entries }) => {
      const names = Array.from(entries.values(), ({ name }) => name).sort();
      if (names.join() === expected.join()) resolve();
    })
  );
}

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
  const [you] = await take(b.events("you"), 1);
  await a.call("say", { text: "psst", to: you });
  await a.call("say", { text: "all" });
  for (const client of [a, b]) {
    assert.deepEqual(await texts(client.events("said"), 2), ["psst", "all"]);
  }
  assert.deepEqual(await texts(other.events("said"), 1), ["all"]);
  await assert.rejects(a.call("say", { text: "psst", to: "nobody" }), { code: 404 });
});

function startChat(...flags: string[]) {
  return start([...commandOf("chat/main.ts").split(" ").slice(1), "--port", "0", ...flags]);
}

needs("redis-server")("two processes on one Redis serve one chat", async () => {
  await using redis = await startRedis();
  await using one = await startChat("--redis", redis.url);
  await using two = await startChat("--redis", redis.url);
  await using a = connect(`ws://127.0.0.1:${one.port}/chat/lobby?name=a`, chat);
  const [you] = await take(a.events("you"), 1);
  await using b = connect(`ws://127.0.0.1:${two.port}/chat/lobby?name=b`, chat);
  await b.call("say", { text: "hello" });
  await b.call("say", { text: "psst", to: you });
  assert.deepEqual(await texts(a.events("said"), 2), ["hello", "psst"]);
  await peopleAre(a, ["a", "b"]);
  b.close();
  await peopleAre(a, ["a"]);
});

async function openAs(tabs: Tabs, port: number, name: string): Promise<Page> {
  const page = await tabs.open(port, { script: `sessionStorage.name ??= ${JSON.stringify(name)}` });
  await page.getByRole("button", { name: `${name} (you)` }).waitFor();
  return page;
}

async function say(page: Page, text: string): Promise<void> {
  await page.getByLabel("Message", { exact: true }).fill(text);
  await page.keyboard.press("Enter");
}

async function assertMessages(page: Page, expected: string[]): Promise<void> {
  await page.locator(".message:not(.pending)").nth(expected.length - 1).waitFor();
  await page.locator(".pending").waitFor({ state: "detached" });
  assert.deepEqual(await page.locator(".message .text").allTextContents(), expected);
}

needs("chromium")(
  "in Chromium two tabs chat, and one catches up after its link is cut",
  async () => {
    await using server = await startExample("chat/main.ts");
    await using proxy = await Proxy.start(server.port);
    await using tabs = await Tabs.launch();
    const markup = "<img src=x onerror=alert(1)>";
    const a = await openAs(tabs, server.port, "<b>a</b>");
    const b = await openAs(tabs, proxy.port, "b");
    b.on("load", () => tabs.problems.push("The page was loaded again"));
    const listed = a.getByRole("button", { name: "b", exact: true });
    await listed.waitFor();
    await say(a, markup);
    await assertMessages(b, [markup]);
    assert.equal(await b.locator("img, b b, button b").count(), 0);

    proxy.down();
    await sees(b, "Reconnecting…");
    await listed.waitFor({ state: "detached" });
    await say(a, "missed 1");
    await say(a, "missed 2");
    await assertMessages(a, [markup, "missed 1", "missed 2"]);
    await say(b, "written offline");
    proxy.restore();
    await sees(b, "Connected");
    await listed.waitFor();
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

    await b.getByLabel("Your name").fill("c");
    await b.keyboard.press("Enter");
    await a.getByRole("button", { name: "c", exact: true }).waitFor();
    assert.equal(await listed.count(), 0);
  },
);
