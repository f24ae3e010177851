import assert from "node:assert/strict";
import { App, type AppOptions, type Connection } from "../../mod.ts";
import { forwarded } from "../../src/app/trust_proxy.ts";
import { onEachEngine, Rig } from "../gateway/rig.ts";

const DIRECT = { url: "http://inner:8000/a?b", client: { hostname: "10.0.0.1", port: 5 } };

function through(name: string, value: string, hops = 1) {
  return forwarded(DIRECT, new Headers({ [`x-forwarded-${name}`]: value }), hops);
}

Deno.test("entries are counted from the right, so a client's own claim is not used", () => {
  const chain = "192.0.2.1, 192.0.2.2,192.0.2.3";
  const seen = [1, 2, 3, 4].map((hops) => through("for", chain, hops).client?.hostname);
  assert.deepEqual(seen, ["192.0.2.3", "192.0.2.2", "192.0.2.1", "192.0.2.1"]);
  assert.equal(through("host", "claimed.example, app.example").url, "http://app.example/a?b");
  assert.equal(through("proto", "http, HTTPS").url, "https://inner:8000/a?b");
});

Deno.test("an address may have a port, and has one spelling", () => {
  assert.deepEqual(through("for", "192.0.2.1:80").client, { hostname: "192.0.2.1", port: 80 });
  assert.deepEqual(through("for", "[2001:db8::1]:9").client, { hostname: "2001:db8::1", port: 9 });
  assert.deepEqual(through("for", "2001:DB8:0::1").client, { hostname: "2001:db8::1", port: 0 });
});

Deno.test("a malformed entry is ignored, and does not spoil the others", () => {
  const malformed = {
    for: ["", "unknown", "999.0.0.1", ":::", "192.0.2.1:99999", "192.0.2.1 x=y", "192.0.2.1,"],
    host: ["", "a/b", "user@a.example", "a.example:99999", "a b", "[:::]", "a.example?"],
    proto: ["", "ftp", "https://"],
  };
  for (const [name, values] of Object.entries(malformed)) {
    for (const value of values) assert.deepEqual(through(name, value), DIRECT, value);
  }
  const headers = new Headers({ "x-forwarded-host": "a:99999", "x-forwarded-proto": "https" });
  assert.equal(forwarded(DIRECT, headers, 1).url, "https://inner:8000/a?b");
});

Deno.test("a wrong trustProxy fails at start-up", () => {
  for (const trustProxy of ["yes", -1, 1.5, null, ["10.0.0.1"]]) {
    assert.throws(() => new App({ trustProxy } as AppOptions), /option "trustProxy"/);
  }
});

const headers = {
  "x-forwarded-for": "192.0.2.7",
  "x-forwarded-host": "app.example",
  "x-forwarded-proto": "https",
};

async function whoAmI(ws: Connection): Promise<void> {
  await ws.accept();
  await ws.sendText(`${ws.client?.hostname} ${ws.url}`);
}

onEachEngine("forwarded headers are ignored by default", async (engine) => {
  await using rig = await Rig.start(engine, {}, whoAmI);
  const peer = await rig.connect({ headers });
  assert.equal((await peer.read())?.text, `127.0.0.1 ws://127.0.0.1:${rig.port}/`);
  const page = await rig.connect({ headers: { ...headers, origin: "https://app.example" } });
  assert.equal(page.status, 403);
});

onEachEngine("trustProxy sets the address, host and scheme", async (engine) => {
  await using rig = await Rig.start(engine, {}, whoAmI, { trustProxy: true });
  const peer = await rig.connect({ headers: { ...headers, origin: "https://app.example" } });
  assert.equal((await peer.read())?.text, "192.0.2.7 wss://app.example/");
  rig.logged(/open path="\/" client=192\.0\.2\.7 /);
});
