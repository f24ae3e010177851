import assert from "node:assert/strict";
import { App, type Connection } from "../../mod.ts";
import { makeCertificate } from "../gateway/certificate.ts";
import { echo, recorder, sleep, stopwatch } from "../gateway/rig.ts";
import { type Engine, engines } from "../support/engines.ts";
import { needs } from "../support/needs.ts";
import { documentedNginx, replaced, startNginx } from "../support/nginx.ts";
import { frame, PING, PONG, RawPeer } from "../support/raw_peer.ts";

async function check(engine: Engine): Promise<void> {
  let seen: Connection | undefined;
  const app = new App({ trustProxy: true, logger: recorder([]) });
  app.websocket("/pinged", { pingInterval: 1000 }, (ws) => echo(seen = ws));
  app.websocket("/unpinged", { pingInterval: false }, echo);
  await using certificate = await makeCertificate();
  await using server = await engine.serve(app);
  await using nginx = await startNginx((address) =>
    replaced(documentedNginx("deployment.md"), {
      "listen 443": `listen ${address}`,
      "/etc/ssl/app.example": certificate.folder,
      "127.0.0.1:8000": `127.0.0.1:${server.port}`,
      "proxy_read_timeout 60s": "proxy_read_timeout 2s",
    })
  );
  const headers = {
    "host": "app.example",
    "origin": "https://app.example",
    // A client's own claims, which must not get through.
    "x-forwarded-for": "192.0.2.1",
    "x-forwarded-host": "other.example",
    "x-forwarded-proto": "http",
  };
  const options = { ca: certificate.cert, headers };
  using pinged = await RawPeer.connect(nginx.port, "/pinged", options);
  assert.deepEqual([seen?.url.href, seen?.client?.hostname], [
    "wss://app.example/pinged",
    "127.0.0.1",
  ]);

  // The control: without pings, nginx does end a silent connection.
  const took = stopwatch();
  using unpinged = await RawPeer.connect(nginx.port, "/unpinged", options);
  const dropped = unpinged.readToClose().then(({ code }) => (took(2000), code));

  const spoke = sleep(6000).then(() => pinged.send("still here"));
  let next;
  while ((next = await pinged.read())?.opcode === PING) {
    await pinged.write(frame(PONG, next!.payload));
  }
  await spoke;
  assert.deepEqual([next?.text, await dropped], ["still here", 1006]);
}

needs("nginx", "openssl")("pings keep a silent connection alive through nginx", async () => {
  await Promise.all(engines.map(check));
});
