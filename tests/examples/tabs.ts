import assert from "node:assert/strict";
import type { Browser, Page } from "npm:playwright-core@1.66.1";
import { launchBrowser } from "../support/browser.ts";

/** A Chromium. Disposing of it checks that no page threw, broke its policy or asked another host. */
export class Tabs implements AsyncDisposable {
  readonly problems: string[] = [];
  readonly #browser: Browser;

  private constructor(browser: Browser) {
    this.#browser = browser;
  }

  static async launch(): Promise<Tabs> {
    return new Tabs(await launchBrowser());
  }

  /** Opens the page at `port`. `script` runs before the page's own. */
  async open(port: number, { hash = "", script = "" } = {}): Promise<Page> {
    const origin = `http://127.0.0.1:${port}/`;
    const page = await this.#browser.newPage();
    page.on("pageerror", (error) => this.problems.push(error.message));
    page.on("request", (request) => {
      if (!request.url().startsWith(origin)) this.problems.push(request.url());
    });
    page.on("console", (line) => {
      const expected = line.type() !== "error" || line.text().startsWith("WebSocket connection");
      if (!expected) this.problems.push(line.text());
    });
    if (script) await page.addInitScript(script);
    // The first request bundles the page, and may have to download its packages.
    await page.goto(origin + hash, { timeout: 120_000 });
    return page;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#browser.close();
    assert.deepEqual(this.problems, []);
  }
}

export function sees(page: Page, text: string): Promise<void> {
  return page.getByText(text, { exact: true }).waitFor();
}
