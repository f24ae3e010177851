/** Other people's clients, over TCP and TLS, with compression and without. */

import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { App, type Close } from "@hawser/hawser";
import { makeCertificate } from "../../gateway/certificate.ts";
import { recorder } from "../../gateway/rig.ts";
import { launchBrowser } from "../../support/browser.ts";
import { needs, which } from "../../support/needs.ts";
import { serveWs } from "./support.ts";

interface Errand {
  url: string;
  cert: string | undefined;
  /** Each is sent as text and as bytes. */
  texts: string[];
}

type Report = [subprotocol: string, isCompressed: boolean, echoed: number, closeCode: number];

const words = (count: number) =>
  Array.from({ length: count }, (_, i) => `wörd ${i * i % 997}`).join("😀");
/** Every size of header, a repeat that can refer to the window, and one for the worker. */
const TEXTS = ["", "short", words(20), words(400), words(400), words(6000), words(50_000), "end"];

async function check(run: (errand: Errand) => Promise<Report>, canCompress = true): Promise<void> {
  await using certificate = await makeCertificate();
  for (const tls of [undefined, { cert: certificate.cert, key: certificate.key }]) {
    for (const compression of [false, true]) {
      const closed = Promise.withResolvers<Close>();
      const app = new App({ logger: recorder([]), origins: false }).websocket("/", async (ws) => {
        await ws.accept({ subprotocol: "b" });
        for await (const data of ws) {
          typeof data === "string" ? ws.sendText(data) : ws.sendBytes(data);
        }
        closed.resolve(await ws.closed);
      });
      await using server = serveWs(app, { ...tls, compression });
      const url = `${tls ? "wss://localhost" : "ws://127.0.0.1"}:${server.port}/`;
      const report = await run({ url, cert: tls?.cert, texts: TEXTS });
      assert.deepEqual(report, ["b", compression && canCompress, 2 * TEXTS.length, 4000], url);
      assert.deepEqual(await closed.promise, { code: 4000, reason: "bye" });
    }
  }
}

/** For any client with the web's API. It uses nothing outside itself, so that a page can run it. */
function converse(socket: WebSocket, texts: string[]): Promise<Report> {
  let received = 0, echoed = 0;
  socket.binaryType = "arraybuffer";
  socket.onopen = () => {
    for (const text of texts) {
      socket.send(text);
      socket.send(new TextEncoder().encode(text));
    }
  };
  socket.onmessage = ({ data }) => {
    const text = received % 2 ? new TextDecoder().decode(data) : data;
    if (text === texts[received++ >> 1]) echoed++;
    if (received === 2 * texts.length) socket.close(4000, "bye");
  };
  return new Promise((resolve) => {
    socket.onclose = ({ code }) =>
      resolve([socket.protocol, socket.extensions !== "", echoed, code]);
  });
}

needs("openssl")("Deno's client", () =>
  check(async ({ url, cert, texts }) => {
    using client = Deno.createHttpClient({ caCerts: cert ? [cert] : [] });
    return await converse(new WebSocket(url, { protocols: ["a", "b"], client }), texts);
  }, false));

needs("openssl")("the client of the ws package", async () => {
  const { WebSocket: Client } = await import("npm:ws@8.23.4");
  await check(({ url, cert, texts }) =>
    converse(new Client(url, ["a", "b"], { ca: cert }) as never, texts)
  );
});

needs("openssl", "chromium")("Chromium", async () => {
  await using browser = await launchBrowser();
  const page = await browser.newPage({ ignoreHTTPSErrors: true });
  await check(({ url, texts }) =>
    page.evaluate(`(${converse})(new WebSocket("${url}", ["a", "b"]), ${JSON.stringify(texts)})`)
  );
});

/** The first Python that can import the package. Debian's own may be hidden by another. */
const python = which("python3") && ["python3", "/usr/bin/python3"].find((program) => {
  try {
    return new Deno.Command(program, { args: ["-c", "import websockets"] }).outputSync().success;
  } catch {
    return false;
  }
});

needs("openssl", ...python ? [] : ["python3-websockets"])("Python's websockets", async () => {
  const args = [fileURLToPath(new URL("python_client.py", import.meta.url))];
  await check(async (errand) => {
    const child = new Deno.Command(python!, { args, stdin: "piped", stdout: "piped" }).spawn();
    await Response.json(errand).body!.pipeTo(child.stdin);
    return await new Response((await child.output()).stdout).json();
  });
});
