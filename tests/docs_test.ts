/** The manual holds together. Its code is type-checked by .ci/run. */

import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { needs } from "./support/needs.ts";

const test = needs();
const root = new URL("../", import.meta.url);

function manual(): string[] {
  return readdirSync(new URL("docs", root)).filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`);
}

function prose(page: URL): string {
  return readFileSync(page, "utf8").replace(/^```[^]*?^```/gm, "");
}

/** The anchors that GitHub gives a page's headings. */
function anchors(page: URL): string[] {
  return [...prose(page).matchAll(/^#+ (.*)/gm)]
    .map(([, title]) => `#${title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")}`);
}

test("docs: each link leads to a file, and to a heading in it", () => {
  const broken = ["README.md", "examples/README.md", ...manual()].flatMap((name) => {
    const page = new URL(name, root);
    return [...prose(page).matchAll(/\]\((?!https?:)(.+?)\)/g)].filter(([, link]) => {
      const target = new URL(link, page);
      return !existsSync(target) || (target.hash && !anchors(target).includes(target.hash));
    }).map(([, link]) => `${name}: ${link}`);
  });
  assert.deepEqual(broken, []);
});

test("docs: the README lists every page", () => {
  const table = prose(new URL("README.md", root)).split("## Documentation")[1];
  assert.deepEqual(manual().filter((name) => !table.includes(`(${name})`)), []);
});
