import assert from "node:assert/strict";
import { connectChannel } from "@hawser/hawser/testing";
import type { Page } from "npm:playwright-core@1.66.1";
import { assistant } from "../../examples/assistant/contract.ts";
import { app } from "../../examples/assistant/main.ts";
import { needs } from "../support/needs.ts";
import { startExample } from "../support/program.ts";
import { Proxy } from "../support/proxy.ts";
import { sees, Tabs } from "./tabs.ts";

Deno.test("assistant: another conversation can neither read an answer nor stop it", async () => {
  await using mine = await connectChannel(app, "/conversations/mine", assistant);
  await using other = await connectChannel(app, "/conversations/other", assistant);
  const id = await mine.call("ask", "Count to 3");
  await other.call("stop", id);
  await assert.rejects(other.stream("answer", id).next(), { data: { reason: "unknown" } });
  assert.deepEqual(await Array.fromAsync(mine.stream("answer", id)), ["1", " 2", " 3"]);
});

async function ask(page: Page, prompt: string): Promise<void> {
  await page.getByLabel("Question").fill(prompt);
  await page.keyboard.press("Enter");
}

/** How far the first answer has counted. It fails if a number is missing or comes twice. */
async function counted(page: Page): Promise<number> {
  const words = (await page.locator(".answer").first().textContent())!.split(" ");
  assert.deepEqual(words, words.map((_, i) => String(i + 1)));
  return words.length;
}

function reaches(page: Page, number: number): Promise<void> {
  return page.locator(".answer", { hasText: new RegExp(` ${number}\\b`) }).waitFor();
}

needs("chromium")(
  "assistant: an answer outlives a reload and a cut, and stops for all",
  async () => {
    await using server = await startExample("assistant/main.ts");
    await using proxy = await Proxy.start(server.port);
    await using tabs = await Tabs.launch();
    const a = await tabs.open(server.port);
    await sees(a, "The model is a script.");
    await ask(a, "Count to 9999");
    await reaches(a, 5);

    const before = await counted(a);
    await a.reload();
    await reaches(a, before + 5);
    const b = await tabs.open(proxy.port, { hash: new URL(a.url()).hash });
    await reaches(b, await counted(a) + 5);

    proxy.down();
    await sees(b, "Reconnecting…");
    await reaches(a, await counted(b) + 5);
    proxy.restore();
    await reaches(b, await counted(a) + 5);

    await b.getByRole("button", { name: "Stop" }).click();
    for (const page of [a, b]) await sees(page, "Stopped");
    const last = await counted(a);
    assert.equal(await counted(b), last);

    const markup = "<img src=x> count to 3";
    await ask(b, markup);
    await a.reload();
    for (const page of [a, b]) {
      await sees(page, "1 2 3");
      await sees(page, "Stopped");
      await page.locator("[aria-busy=true]").waitFor({ state: "detached" });
      assert.deepEqual(await page.locator(".question").allTextContents(), [
        "Count to 9999",
        markup,
      ]);
      assert.deepEqual(await page.locator(".outcome").allTextContents(), ["Stopped", ""]);
      assert.equal(await counted(page), last);
    }

    const refused = await tabs.open(server.port, { hash: `#${"x".repeat(65)}` });
    await refused.locator("#error", { hasText: /\bid\b/ }).waitFor();
  },
);
