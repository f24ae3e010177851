import assert from "node:assert/strict";
import type { Page } from "npm:playwright-core@1.66.1";
import { needs } from "../support/needs.ts";
import { startExample } from "../support/program.ts";
import { Proxy } from "../support/proxy.ts";
import { sees, Tabs } from "./tabs.ts";

/** Notes each frame that the page sends. */
const script = `{
  const { send } = WebSocket.prototype;
  globalThis.sent = [];
  WebSocket.prototype.send = function (frame) {
    sent.push(frame);
    send.call(this, frame);
  };
}`;

async function timesSent(page: Page, method: string): Promise<number> {
  return (await page.evaluate<string>("sent.join()")).split(`"${method}"`).length - 1;
}

async function pointAt(page: Page, x: number, y: number): Promise<void> {
  const box = (await page.locator("main").boundingBox())!;
  await page.mouse.move(box.x + box.width * x, box.y + box.height * y, { steps: 5 });
}

function seesCursorAt(page: Page, x: number, y: number): Promise<unknown> {
  return page.waitForFunction(([x, y]) => {
    const { document } = globalThis as unknown as {
      document: { querySelector(selector: string): { style: Record<string, string> } | null };
    };
    const { left = "", top = "" } = document.querySelector(".cursor")?.style ?? {};
    return Math.hypot(parseFloat(left) - x * 100, parseFloat(top) - y * 100) < 1;
  }, [x, y]);
}

async function seesPeople(page: Page, count: number): Promise<void> {
  await page.locator(`#people.live li:nth-child(${count}):last-child`).waitFor();
}

needs("chromium")("board: cursors and people follow moves, a cut and a leave", async () => {
  await using server = await startExample("board/main.ts");
  await using proxy = await Proxy.start(server.port);
  await using tabs = await Tabs.launch();
  const a = await tabs.open(server.port);
  const b = await tabs.open(proxy.port, { script });
  await b.setViewportSize({ width: 400, height: 700 });
  for (const page of [a, b]) await seesPeople(page, 2);

  await pointAt(a, 0.25, 0.5);
  await pointAt(b, 0.75, 0.25);
  await seesCursorAt(b, 0.25, 0.5);
  await seesCursorAt(a, 0.75, 0.25);
  const name = await b.locator("li", { hasText: "(you)" }).locator("bdi").textContent();
  assert.deepEqual(await a.locator(".cursor").allTextContents(), [name]);
  // Strict mode mounts twice, and two components read the people.
  assert.equal(await timesSent(b, "rpc.hello"), 1);
  assert.equal(await timesSent(b, "rpc.watch"), 2);

  proxy.down();
  await sees(b, "Reconnecting…");
  await b.locator("main.stale .cursor").waitFor();
  await seesPeople(a, 1);
  await a.locator(".cursor").waitFor({ state: "detached" });
  const moves = await timesSent(b, "move");
  await pointAt(b, 0.1, 0.1);
  await pointAt(a, 0.5, 0.75);
  proxy.restore();
  await seesCursorAt(b, 0.5, 0.75);
  await seesPeople(a, 2);
  assert.equal(await timesSent(b, "move"), moves);

  await a.close();
  await seesPeople(b, 1);
  await b.locator(".cursor").waitFor({ state: "detached" });
});
