import assert from "node:assert/strict";
import { HeadParser } from "../../../src/engines/ws/request_head.ts";

const START = "GET /a?b HTTP/1.1\r\nHost: h\r\nUpgrade: websocket\r\n";

Deno.test("the handshakes of browsers take the short way", () => {
  for (const connection of ["Upgrade", "keep-alive, Upgrade"]) {
    const text = `${START}Connection: ${connection}\r\nCookie: a="1"; b=2\r\n\r\n`;
    const headers = [["host", "h"], ["upgrade", "websocket"], ["connection", connection]];
    headers.push(["cookie", 'a="1"; b=2']);
    assert.deepEqual(new HeadParser().push(`${text}\x81\r\n`), {
      head: { method: "GET", target: "/a?b", version: "1.1", headers },
      length: text.length,
    });
  }
});

Deno.test("what is not plain is passed on as soon as that shows", () => {
  for (
    const text of ["P", "GET h", "GET /\n", `${START}\r\n`, `${START}A: \0`, `${START}Host: i\r\n`]
  ) {
    assert.equal(new HeadParser().push(text), "other", text);
  }
  assert.equal(new HeadParser().push(`${START}A: ${"a".repeat(16 * 1024)}`), "other");
});
