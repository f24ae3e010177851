/** The state machine on its own, with the examples of RFC 6455 and RFC 7692. */

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { constants, deflateRawSync, inflateRawSync } from "node:zlib";
import { Inflater } from "../../../src/engines/ws/inflater.ts";
import { PartialMessage } from "../../../src/engines/ws/partial_message.ts";
import { deflate, negotiate } from "../../../src/engines/ws/permessage_deflate.ts";
import { Random } from "../../support/random.ts";
import * as raw from "../../support/raw_peer.ts";
import { BINARY, concat, CONTINUATION, frame, PING, TEXT } from "../../support/raw_peer.ts";
import { parse, Recorder } from "./parse.ts";

const MIB = 1024 * 1024;
const COMPRESSED = 0x40;
const FLUSH = { finishFlush: constants.Z_SYNC_FLUSH };
const offer = "permessage-deflate";
const hex = (text: string) => new Uint8Array(Buffer.from(text, "hex"));

Deno.test("a masked frame, and a ping between fragments", () => {
  assert.deepEqual(parse([hex("818537fa213d7f9f4d5158")]), [["text", "Hello"]]);
  assert.deepEqual(parse([frame(TEXT, "Hel", false), frame(PING), frame(CONTINUATION, "lo")]), [
    ["ping", hex("")],
    ["text", "Hello"],
  ]);
});

Deno.test("a message is refused on the header that passes the limit", () => {
  const start = frame(BINARY, new Uint8Array(60), false);
  const header = (size: number) => frame(CONTINUATION, new Uint8Array(size)).subarray(0, 2);
  assert.deepEqual(parse([start, header(40)], { maxBytes: 100 }), []);
  assert.deepEqual(parse([start, header(41)], { maxBytes: 100 }), [["fail", 1009]]);
  for (const length of ["0000000080000000", "ffffffffffffffff"]) {
    assert.deepEqual(parse([hex(`82ff${length}`)]), [["fail", 1009]]);
  }
});

Deno.test("bad UTF-8 is refused at its first byte, and a character may be cut anywhere", () => {
  for (const bad of ["80", "c1", "f5", "c341", "e09f", "eda0", "f08f", "f490", "e28241"]) {
    const bytes = hex(`c3a9${bad}`);
    assert.deepEqual(parse([frame(TEXT, bytes.subarray(0, -1), false)]), [], bad);
    assert.deepEqual(parse([frame(TEXT, bytes, false)]), [["fail", 1007]], bad);
    const halfFrame = frame(TEXT, concat([bytes, hex("41")])).subarray(0, -1);
    assert.deepEqual(parse([halfFrame]), [["fail", 1007]], bad);
  }
  const text = "\ufeff\u0080\u0800\ud7ff\u{10000}\u{10ffff}";
  const fragments = [...Buffer.from(text)].map((byte) => frame(0, Uint8Array.of(byte), false));
  assert.deepEqual(parse([frame(TEXT, "", false), ...fragments, frame(0)]), [["text", text]]);
  assert.deepEqual(parse([frame(TEXT, hex("e282"), false), frame(0)]), [["fail", 1007]]);
});

Deno.test("a close is answered once, and nothing behind it is read", () => {
  const asked = new Recorder().feed(concat([raw.closeFrame(4000, "é"), frame(TEXT, "late")]));
  asked.protocol.close(1000, "");
  asked.protocol.receiveEnd();
  assert.deepEqual([asked.events, asked.sent], [[["close", 4000, "é"]], [hex("88040fa0c3a9")]]);

  const bare = new Recorder().feed(frame(raw.CLOSE));
  assert.deepEqual([bare.events, bare.sent], [[["close", 1005, ""]], [hex("8800")]]);

  const asking = new Recorder();
  asking.protocol.close(1001, "");
  assert(!asking.feed(frame(TEXT, "crossed")).isFinished);
  assert(asking.feed(raw.closeFrame(1001)).isFinished);
  assert.deepEqual(asking.sent, [hex("880203e9")]);
});

Deno.test("the examples of RFC 7692 inflate", () => {
  const payloads = [
    "f248cdc9c90700",
    "f200110000", // refers to the message before it
    "000500faff48656c6c6f00", // not compressed
    "f348cdc9c9070000", // a final block
    "f200110000", // the window outlives it
    "f24805000000ffffcac9c90700", // two blocks
  ];
  const frames = payloads.map((payload) => frame(COMPRESSED | TEXT, hex(payload)));
  assert.deepEqual(parse(frames, { offer }), payloads.map(() => ["text", "Hello"]));
  assert.deepEqual(parse([frame(COMPRESSED | TEXT, hex("00"))], { offer }), [["text", ""]]);
  assert.deepEqual(parse(frames, { offer: `${offer}; client_no_context_takeover` }), [
    ["text", "Hello"],
    ["fail", 1007],
  ]);
});

Deno.test("nothing behind a final block is lost, and data that breaks off is refused", () => {
  const inflate = (payload: Uint8Array, maxBytes?: number) =>
    parse([frame(COMPRESSED | TEXT, payload)], { offer, maxBytes });
  const twice = hex("f348cdc9c90700f200110000");
  assert.deepEqual(inflate(twice, 100), [["text", "HelloHello"]]);
  const long = concat([deflateRawSync("a".repeat(60)), deflateRawSync("a".repeat(41))]);
  assert.deepEqual(inflate(long, 100), [["fail", 1009]]);
  assert.deepEqual(inflate(hex("000a00f5ff4865")), [["fail", 1007]]);
  assert.deepEqual(inflate(hex("0300".repeat(2000))), [["fail", 1007]]);
});

Deno.test("the first offer that can be met is accepted", () => {
  const base = "permessage-deflate; server_no_context_takeover";
  const answers: Record<string, string | undefined> = {
    "": "",
    "; server_no_context_takeover": "",
    ";client_no_context_takeover": "; client_no_context_takeover",
    "; client_max_window_bits": "; client_max_window_bits=12",
    "; client_max_window_bits=8": "; client_max_window_bits=8",
    '; server_max_window_bits="10"': "; server_max_window_bits=10",
    "; other, permessage-deflate; server_max_window_bits=9": "; server_max_window_bits=9",
    "; server_max_window_bits": undefined,
    "; server_max_window_bits=09": undefined,
    "; client_max_window_bits=16": undefined,
    "; client_no_context_takeover=1": undefined,
    "; client_max_window_bits; client_max_window_bits=9": undefined,
    '; other="a, permessage-deflate, b"': undefined,
    "-more": undefined,
  };
  for (const [rest, answer] of Object.entries(answers)) {
    const expected = answer === undefined ? undefined : base + answer;
    assert.equal(negotiate(offer + rest)?.response, expected, rest);
  }
});

Deno.test("a compressed message keeps within the window that the client asked for", () => {
  const random = new Random(1);
  for (let windowBits = 9; windowBits < 15; windowBits++) {
    const block = new Uint8Array(2 ** windowBits + 100).map(() => random.int(256));
    const data = concat([block, block, block]);
    // In small steps of output, zlib has only its window to look back on.
    const inflate = (bits: number) =>
      inflateRawSync(deflate(data, data.length, bits), { ...FLUSH, windowBits, chunkSize: 64 });
    assert(inflate(windowBits).equals(data));
    assert.throws(() => inflate(15), /too far back/);
  }
});

Deno.test("a message that comes a byte at a time is copied, and held, in linear measure", () => {
  const size = 300_000;
  for (const inFragments of [false, true]) {
    const message = new PartialMessage(false, false);
    const buffers = new Set<ArrayBufferLike>();
    if (!inFragments) message.startFrame(16 * MIB, 0, true);
    for (let i = 0; i < size; i++) {
      if (inFragments) message.startFrame(1, 0, false);
      message.append(Uint8Array.of(i), 0, 1);
      buffers.add(message.payload.buffer);
    }
    const allocated = [...buffers].reduce((sum, buffer) => sum + buffer.byteLength, 0);
    assert(allocated <= 4 * size, `${allocated} bytes were allocated`);
    assert(message.payload.every((byte, i) => byte === i % 256));
  }
});

Deno.test("a bomb is inflated no further than the limit, and one at a time", () => {
  const bomb = deflateRawSync(new Uint8Array(8 * MIB), FLUSH).subarray(0, -4);
  const inflater = new Inflater({ windowBits: 15, keepsContext: true });
  // Were it inflated to its end, the fault there would be found.
  assert.equal(inflater.inflate(concat([bomb, hex("0000ffffff")]), MIB), "too big");
  assert.equal(inflater.inflate(concat([bomb, hex("0000ffffff")]), 9 * MIB), "invalid");

  const one = frame(COMPRESSED | BINARY, bomb);
  const { protocol, events } = new Recorder({ offer });
  assert.equal(protocol.receive(Buffer.concat([one, one]), 0, 2 * one.length), one.length);
  assert.equal(events.length, 1);
});
