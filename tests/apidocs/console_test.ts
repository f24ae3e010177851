import assert from "node:assert/strict";
import { once } from "node:events";
import type { BrowserContext, Page } from "npm:playwright-core@1.66.1";
import { z } from "npm:zod@4.6.7";
import {
  apiKey,
  App,
  bearerToken,
  channel,
  contract,
  cookie,
  header,
  Hub,
  queryParam,
  RpcError,
} from "../../mod.ts";
import { apiDocs } from "../../src/apidocs/mod.ts";
import { recorder } from "../channels/support.ts";
import { launchBrowser } from "../support/browser.ts";
import { type Engine, engines } from "../support/engines.ts";
import { needs } from "../support/needs.ts";

const MARKUP = `</script><!--<script><img src=x onerror="document.title='ran'">`;

/** Opens the console of `app`. Leaving it checks that it asked for nothing else and broke no rule. */
async function visit(
  context: BrowserContext,
  app: App,
  path = "/docs",
  engine: Engine = engines[0],
) {
  const server = await engine.serve(app);
  const page = await context.newPage();
  const url = `http://127.0.0.1:${server.port}${path}`;
  const faults: string[] = [];
  page.on("request", (request) => request.url() === url || faults.push(request.url()));
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (line) => /^WebSocket conn/.test(line.text()) || faults.push(line.text()));
  await page.goto(url);
  return Object.assign(page, {
    async [Symbol.asyncDispose]() {
      await page.close();
      await server.shutdown();
      assert.deepEqual(faults, []);
    },
  });
}

function documented(app: App): App {
  apiDocs(app);
  return app;
}

function press(page: Page, name: string): Promise<void> {
  return page.getByRole("button", { name, exact: true }).click();
}

/** Waits for a line of the timeline, and returns its text. */
function line(page: Page, label: string | RegExp): Promise<string> {
  return page.locator("#lines .row", { hasText: label }).first().innerText();
}

async function open(page: Page): Promise<void> {
  await press(page, "Connect");
  await page.getByRole("status").getByText("Connected", { exact: true }).waitFor();
}

async function send(page: Page, kind: string, text: string): Promise<void> {
  await page.getByLabel("What to send").selectOption(kind);
  await page.getByLabel("Message").fill(text);
  await page.getByLabel("Message").press("Control+Enter");
}

needs("chromium")("the console, in Chromium", async (t) => {
  await using browser = await launchBrowser();
  const context = await browser.newContext();

  for (const engine of engines) {
    await t.step(
      `calls the chat and shows the event, by keyboard alone (${engine.name})`,
      async () => {
        // Serving an app ends with its shutdown, so each engine gets a chat of its own.
        const { app } = await import(`../../examples/chat/main.ts?console-${engine.name}`);
        await using page = await visit(context, app, "/docs", engine);
        async function tabTo(selector: string): Promise<void> {
          for (let n = 0; n < 20; n++) {
            await page.keyboard.press("Tab");
            if (await page.locator(`${selector}:focus`).count()) return;
          }
          assert.fail(`Tab does not reach ${selector}`);
        }
        await tabTo("#fields input");
        await page.keyboard.type("lobby");
        await page.keyboard.press("Tab");
        await page.keyboard.type("user-1");
        await page.keyboard.press("Enter");
        await line(page, "event you");

        await tabTo("#editor");
        assert.deepEqual(JSON.parse(await page.getByLabel("Message").inputValue()), {
          text: "text",
        });
        await page.keyboard.press("Control+Enter");
        assert.match(
          await line(page, "event said"),
          /^\d\d:\d\d:\d\d\.\d{3}.*"user-1".*"text": "text"/s,
        );
        assert.match(await line(page, "result say"), /#1 · [\d.]+ ms/);

        await tabTo("#lines summary");
        await page.keyboard.press("Enter");
        assert.match(await page.locator("#lines details[open] pre").innerText(), /"jsonrpc":"2.0"/);
      },
    );
  }

  await t.step("keeps markup as text, wherever it comes from", async () => {
    const guards = [queryParam(MARKUP, z.string().describe(MARKUP).optional())];
    const app = new App().websocket("/a", { summary: MARKUP, guards }, async (ws) => {
      await ws.accept();
      await ws.sendText(await ws.receiveText());
      await ws.close(4001, MARKUP);
    });
    apiDocs(app, { title: MARKUP, version: MARKUP, description: MARKUP });
    await using page = await visit(context, app);
    await open(page);
    await send(page, "Text", MARKUP);
    assert.ok((await line(page, "close 4001")).includes(MARKUP));
    for (const place of ["#title", "#description", "#summary", "label code", ".received code"]) {
      assert.equal(await page.locator(place).textContent(), MARKUP);
    }
    assert.equal(await page.locator("img").count(), 0);
    assert.equal(await page.title(), `${MARKUP} console`);
  });

  await t.step("sends parameters and credentials, and shows no secret", async () => {
    const deps = {
      token: bearerToken(),
      key: apiKey("key-1", { in: "query" }),
      level: queryParam("level", z.enum(["low", "high"]).optional()),
      session: cookie("session"),
      agent: header("user-agent", z.string().transform(() => "own")),
    };
    const app = new App().websocket("/:a/:rest*", { deps }, async (ws, values) => {
      await ws.accept({ subprotocol: "v2" });
      const more = [ws.queryParams.get("x"), ws.subprotocols[0]];
      await ws.sendJson({ ...ws.pathParams, ...values, more });
      await ws.closed;
    });
    await using page = await visit(context, documented(app));
    await page.evaluate(`document.cookie = "session=mine; path=/"`);
    const typed = { a: "é/?", rest: "b/c d", token: "token-1", api_key: "key-1", session: "s;1" };
    for (const [name, value] of Object.entries(typed)) {
      await page.getByLabel(new RegExp(`^${name} `)).fill(value);
    }
    await page.getByLabel(/^level /).selectOption("high");
    await page.getByText("More query parameters").click();
    await page.getByLabel("Query", { exact: true }).fill("x=1");
    await page.getByLabel("Subprotocols").fill("v2");
    assert.ok(await page.getByLabel(/^user-agent /).isDisabled());
    await open(page);

    const { api_key: key, ...rest } = typed;
    assert.deepEqual(
      JSON.parse(await page.locator(".received code").innerText()),
      { ...rest, key, level: "high", agent: "own", more: ["1", "v2"] },
    );
    assert.doesNotMatch(await line(page, "connect"), /key-1|token-1/);
    assert.deepEqual((await page.context().cookies()).map(({ value }) => value), ["mine"]);

    // This token cannot be a subprotocol, so it goes in the query. Enter connects afresh.
    await page.getByLabel(/^token /).fill("a/b=");
    await page.keyboard.press("Enter");
    await line(page, '"token":"a/b="');
    await line(page, "access_token=SECRET");
    await line(page, "close 1000");
    assert.equal(await page.getByRole("status").innerText(), "Connected");

    await page.getByLabel(/^a /).fill("..");
    await page.keyboard.press("Enter");
    assert.match(await page.locator("#connect-error").innerText(), /"a" cannot be/);
  });

  await t.step("does not replace a cookie of the browser's own", async () => {
    const app = new App().websocket("/", { guards: [cookie("own")] }, (ws) => ws.accept());
    await using page = await visit(context, documented(app));
    await page.evaluate(`document.cookie = "own=kept; path=/"`);
    await page.getByLabel(/^own /).fill("typed");
    await press(page, "Connect");
    assert.match(await page.locator("#connect-error").innerText(), /would replace/);
    assert.match(await page.evaluate<string>("document.cookie"), /own=kept/);
  });

  await t.step("explains closes, and admits that it cannot read a denial", async () => {
    const guards = [apiKey("k", { in: "query" })];
    const app = new App()
      .websocket("/silent", { guards }, () => {})
      .websocket("/told", { guards, denyWith: "close" }, () => {})
      .websocket("/big", async (ws) => {
        await ws.accept();
        await ws.close(1009);
      });
    await using page = await visit(context, documented(app));
    await press(page, "Connect");
    assert.match(await line(page, "handshake failed"), /A browser is not told/);
    assert.match((await page.locator("#lines pre").textContent())!, /^curl .*\/silent'/);

    const expected = {
      "/told": /close 4401.*key is required.*HTTP status 401/s,
      "/big": /too big/,
    };
    for (const [path, explanation] of Object.entries(expected)) {
      await page.getByRole("link", { name: path }).click();
      await page.getByRole("heading", { name: path }).waitFor();
      await press(page, "Connect");
      await line(page, explanation);
    }
  });

  await t.step("sends scalars and bytes, acknowledges events, and reports bad input", async () => {
    const api = contract({
      calls: { half: { input: z.int(), output: z.number() }, refuse: {} },
      events: { asked: z.string() },
    });
    const app = new App().websocket(
      "/rpc",
      channel(api, {
        calls: {
          async half(n, peer) {
            await peer.emit("asked", "sure?", { ack: true });
            return n / 2;
          },
          refuse: () => Promise.reject(new RpcError(409, "Not now")),
        },
      }),
    ).websocket("/bytes", async (ws) => {
      await ws.accept();
      for await (const bytes of ws.iterBytes()) await ws.sendBytes(bytes.toReversed());
    });
    await using page = await visit(context, documented(app));
    const complaint = () => page.locator("#send-error").innerText();
    await send(page, "Call half", "9");
    assert.equal(await complaint(), "Connect first.");
    await open(page);
    await send(page, "Call half", "{");
    assert.match(await complaint(), /JSON/);
    await send(page, "Call half", "9");
    assert.match(await line(page, "result half"), /4\.5$/);
    assert.match(await line(page, "event asked"), /"sure\?"$/);
    await send(page, "Call refuse", "");
    assert.match(await line(page, "error refuse"), /409.*Not now/);

    await page.getByRole("link", { name: "/bytes" }).click();
    assert.match(await line(page, "close 1000"), /by you/);
    await open(page);
    await send(page, "Binary", "0g");
    assert.match(await complaint(), /hex/);
    await send(page, "Binary", "01 ff");
    assert.match(await line(page, "ff 01"), /binary 2 B/);
    await press(page, "Disconnect");
    await page.getByText("Not connected").waitFor();
  });

  await t.step("shows a stream's items and a map's entries, and cancels both", async () => {
    const api = contract({
      streams: { count: { input: z.int(), item: z.int() }, broken: { item: z.string() } },
      maps: { prices: { value: z.number() } },
    });
    await using hub = new Hub();
    const prices = hub.map("prices");
    const stopped = Promise.withResolvers<unknown>();
    const app = new App({ logger: recorder() }).websocket(
      "/live",
      channel(api, {
        streams: {
          async *count(last, _peer, _deps, { signal }) {
            for (let n = 1; n <= Math.abs(last); n++) yield n;
            if (last < 0) stopped.resolve(await once(signal, "abort"));
          },
          broken: () => Promise.reject(new RpcError(409, "Not now")),
        },
        maps: { prices: () => prices },
      }),
    );
    await using page = await visit(context, documented(app));
    const listed = page.getByRole("list", { name: "Open streams and watches" }).locator("li");
    const lists = (hasText: string | RegExp) => listed.filter({ hasText }).waitFor();
    await open(page);

    await send(page, "Stream count", "3");
    assert.match(await page.locator("#signature").innerText(), /Yields\s+integer/);
    assert.match(await line(page, "end count"), /#1 · 3 items/);
    assert.deepEqual(await page.locator(".received code").allInnerTexts(), ["1", "2", "3"]);
    await send(page, "Stream broken", "");
    assert.match(await line(page, "error broken"), /409.*Not now/);
    await send(page, "Stream count", "-2");
    await lists("#3 · 2 items");
    await press(page, "Cancel count #3");
    await Promise.all([stopped.promise, line(page, "cancelled count")]);
    assert.equal(await listed.count(), 0);

    await prices.set(MARKUP, 1);
    await send(page, "Watch prices", "");
    await lists(`${MARKUP}: 1`);
    await prices.set("__proto__", 2);
    await prices.set("bad", "text");
    await prices.delete(MARKUP);
    await lists(/2 keysCancel__proto__: 2\sbad: \(breaks the contract\)/);
    assert.match(await line(page, "(deleted)"), /change prices/);
    await press(page, "Cancel prices #4");
    await line(page, "cancelled prices");

    // This snapshot takes several messages.
    for (let n = 0; n < 998; n++) prices.set(String(n).padEnd(100, "k"), n);
    await send(page, "Watch prices", "");
    await lists(/1,000 keys.*and 950 more/s);
    // The list has taken room from the timeline, which must still show its last line.
    const last = page.locator("#lines li").last();
    await page.waitForFunction(
      (line) => line!.getBoundingClientRect().bottom <= Reflect.get(globalThis, "innerHeight") + 1,
      await last.elementHandle(),
    );
    await press(page, "Disconnect");
    await listed.waitFor({ state: "detached" });
  });

  await t.step("keeps the timeline bounded under a flood, and says so", async () => {
    const app = new App().websocket("/flood", async (ws) => {
      await ws.accept();
      for (let n = 0; n < 2000; n++) await ws.sendText(String(n));
      await ws.sendText("x".repeat(1_000_000));
    });
    await using page = await visit(context, documented(app));
    await press(page, "Connect");
    await line(page, "close 1000");
    assert.equal(await page.locator("#lines li").count(), 500);
    assert.equal(await page.locator("#count").innerText(), "The last 500 of 2,004");
    assert.match((await page.locator("#lines pre").textContent())!, /^x{10000}… \(990,000 more/);
    await press(page, "Clear");
    assert.equal(await page.locator("#lines li").count(), 0);
  });

  await t.step("follows the colour scheme, fits a phone, and passes a key on", async () => {
    const app = new App().websocket(`/${"long".repeat(30)}/:id`, () => {});
    apiDocs(app, { prefix: "/in", guards: [apiKey("k", { in: "query" })] });
    await using page = await visit(context, app, "/in/docs?api_key=k");
    const background = () => page.evaluate("getComputedStyle(document.body).backgroundColor");
    const light = await background();
    await page.emulateMedia({ colorScheme: "dark" });
    assert.notEqual(await background(), light);
    await page.setViewportSize({ width: 320, height: 640 });
    assert.equal(await page.evaluate("document.documentElement.scrollWidth"), 320);
    const href = await page.getByRole("link", { name: "asyncapi.json" }).getAttribute("href");
    assert.match(href!, /\/in\/asyncapi\.json\?api_key=k$/);
  });

  await t.step("says so when there is no route", async () => {
    await using page = await visit(context, documented(new App()));
    assert.match(await page.locator("#route").innerText(), /no socket routes/);
  });
});
