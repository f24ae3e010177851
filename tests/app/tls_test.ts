import assert from "node:assert/strict";
import { App } from "../../mod.ts";
import { makeCertificate } from "../gateway/certificate.ts";
import { engines } from "../support/engines.ts";
import { needs } from "../support/needs.ts";
import { RawPeer } from "../support/raw_peer.ts";

for (const engine of engines) {
  needs("openssl")(`wss:// carries a large message and a close (${engine.name})`, async () => {
    await using certificate = await makeCertificate();
    const { cert, key } = certificate;
    const app = new App().websocket("/", async (ws) => {
      await ws.accept();
      await ws.sendText(ws.url.protocol);
      await ws.sendText(await ws.receiveText());
      await ws.close(4000);
    });
    await using server = await engine.serve(app, { cert, key });
    await assert.rejects(RawPeer.connect(server.port, "/"), "plain text is not served");

    using peer = await RawPeer.connect(server.port, "/", { ca: cert });
    const text = "é".repeat(500_000);
    await peer.send(text);
    const { code, messages } = await peer.closeInTurn();
    assert.deepEqual([code, ...messages.map((message) => message.text)], [4000, "wss:", text]);
  });

  needs("openssl")(`PEM is taken as editors save it (${engine.name})`, async () => {
    await using certificate = await makeCertificate();
    const { cert, key } = certificate;
    const forms: ((pem: string) => string)[] = [
      (pem) => `\ufeff${pem}`,
      (pem) => `\ufeff${pem.replaceAll("\n", "\r\n")}`,
      (pem) => pem.replaceAll("\n", "\r"),
      (pem) => `\n${pem.replace(/^/gm, "    ")}`,
      (pem) => `Bag Attributes\n  friendlyName: a\n${pem.trim()}`,
      () => `\ufeff${key}\ufeff${cert}`,
      () => `\ufeff${cert.trim()}\ufeff${key}`,
    ];
    for (const form of forms) {
      const app = new App().websocket("/", (ws) => ws.accept());
      await using server = await engine.serve(app, { cert: form(cert), key: form(key) });
      using peer = await RawPeer.connect(server.port, "/", { ca: cert });
      assert.equal((await peer.closeInTurn()).code, 1000);
    }
  });

  needs("openssl")(`what is not PEM is named, and never shown (${engine.name})`, async () => {
    await using certificate = await makeCertificate();
    const { cert, key, folder } = certificate;
    for (const [option, pem, other] of [["cert", cert, key], ["key", key, cert]]) {
      const faults: [string, RegExp][] = [
        [`${folder}/key.pem`, /a file's path/],
        ["C:\\certs\\new\\server.crt", /a file's path/],
        [pem.replaceAll("\n", "\\n"), /a literal \\n/],
        [JSON.stringify(pem.replaceAll("\n", "\r\n")), /a literal \\n/],
        [pem.replaceAll("\n", " "), /line breaks have been lost/],
        [btoa(pem), /base64/],
        [[...pem].join("\0"), /UTF-16/],
        [pem.slice(0, 100), /cut short/],
        [pem.split("\n").slice(1, -2).join(""), /holds no .* in PEM/],
        [other, /holds a .*, not a/],
        ["", /empty/],
      ];
      if (option === "key") faults.push([pem.replaceAll("PRIV", "ENCRYPTED PRIV"), /encrypted/]);
      for (const [value, why] of faults) {
        await assert.rejects(engine.serve(new App(), { cert, key, [option]: value }), (error) => {
          assert.match(`${error}`, RegExp(`^TypeError: Cannot use option "${option}": `));
          assert.match(`${error}`, why);
          return !`${error}`.includes(key.split("\n")[1].slice(0, 20));
        });
      }
    }
  });
}
