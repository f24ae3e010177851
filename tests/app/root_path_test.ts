import assert from "node:assert/strict";
import { App, cookie } from "../../mod.ts";
import { apiDocs, asyncApi } from "../../src/apidocs/mod.ts";
import { at, parse } from "../apidocs/parse.ts";
import { makeCertificate } from "../gateway/certificate.ts";
import { launchBrowser } from "../support/browser.ts";
import { engines } from "../support/engines.ts";
import { needs } from "../support/needs.ts";
import { documentedNginx, replaced, startNginx } from "../support/nginx.ts";

function makeApp(rootPath: string): App {
  const app = new App({ rootPath, trustProxy: true });
  const options = { name: "room", deps: { seat: cookie("seat") } };
  app.websocket("/rooms/:room", options, async (ws, { seat }) => {
    await ws.accept();
    await ws.sendText(`${seat} at ${ws.urlFor("room", ws.pathParams)}`);
    await ws.receiveText();
  });
  app.get("/where", { name: "where" }, (conn) => new Response(conn.urlFor("where").href));
  apiDocs(app);
  return app;
}

Deno.test("rootPath: urlFor puts it back, encoded", () => {
  const url = (root: string) => makeApp(root).urlFor("room", { room: "a" }, "https://h/x/y").href;
  assert.equal(url(""), "wss://h/rooms/a");
  assert.equal(url("/live/v1"), "wss://h/live/v1/rooms/a");
  assert.equal(url("/é b"), "wss://h/%C3%A9%20b/rooms/a");
  assert.equal(url("/%C3%A9"), "wss://h/%C3%A9/rooms/a");
});

Deno.test("rootPath: one that is no plain prefix is refused", () => {
  const wrong = ["live", "/", "/a/", "//h", "/a/..", "/%2e", "/:id", "/a?b", "/a#b", "/\\h", "/%z"];
  for (const rootPath of [...wrong, "https://h/a", 1 as never]) {
    assert.throws(() => new App({ rootPath }), /"rootPath"/, String(rootPath));
  }
});

needs()("rootPath: the document has it once, with a server or without", async () => {
  const cases: [string | undefined, string | undefined, string][] = [
    ["wss://example.com", "/live", "/rooms/{room}"],
    ["wss://example.com/live/", "/live", "/rooms/{room}"],
    [undefined, undefined, "/live/rooms/{room}"],
  ];
  for (const [server, ...expected] of cases) {
    const document = asyncApi(makeApp("/live"), { server });
    await parse(document);
    const found = ["servers/app/pathname", "channels/room/address"].map((key) => at(document, key));
    assert.deepEqual(found, expected);
  }
});

needs("nginx", "openssl", "chromium")("rootPath: behind the manual's nginx", async (t) => {
  await using certificate = await makeCertificate();
  await using browser = await launchBrowser();
  for (const engine of engines) {
    await t.step(engine.name, async () => {
      await using server = await engine.serve(makeApp("/live"));
      const prefixed = documentedNginx("deployment.md", 1).split("\n").slice(0, 2).join("\n");
      await using nginx = await startNginx((address) =>
        replaced(documentedNginx("deployment.md").replace(/location \/ \{\n.*/, prefixed), {
          "listen 443": `listen ${address}`,
          "/etc/ssl/app.example": certificate.folder,
          "127.0.0.1:8000": `127.0.0.1:${server.port}`,
        })
      );
      const host = `127.0.0.1:${nginx.port}`;
      await using page = await browser.newPage({ ignoreHTTPSErrors: true });

      const where = await page.goto(`https://${host}/live/where`);
      assert.equal(await where!.text(), `https://${host}/live/where`);

      await page.goto(`https://${host}/live/docs`);
      await page.getByLabel(/^room/).fill("a b");
      await page.getByLabel(/^seat/).fill("12");
      await page.getByRole("button", { name: "Connect", exact: true }).click();
      await page.getByText(`12 at wss://${host}/live/rooms/a%20b`).waitFor();

      const [document] = await Promise.all([
        page.waitForResponse(`https://${host}/live/asyncapi.json`),
        page.getByRole("link", { name: "asyncapi.json" }).click(),
      ]);
      assert.deepEqual((await document.json()).servers, {
        app: { host, protocol: "wss", pathname: "/live" },
      });
    });
  }
});
