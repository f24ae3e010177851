/** Two properties on generated input. The tests try a few seeds, and `fuzz.ts` a great many. */

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createServer } from "node:http";
import { Duplex } from "node:stream";
import { setImmediate } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { constants, createDeflateRaw } from "node:zlib";
import { headOf, HTTP_OPTIONS } from "../../../src/engines/ws/http_server.ts";
import { HeadParser, type HeadResult } from "../../../src/engines/ws/request_head.ts";
import { Random } from "../../support/random.ts";
import { BINARY, CLOSE, concat, CONTINUATION, PING, PONG, TEXT } from "../../support/raw_peer.ts";
import { type Event, parse, parseWithWs } from "./parse.ts";

function times<T>(count: number, make: () => T): T[] {
  return Array.from({ length: count }, make);
}

function noise(random: Random, size: number): Uint8Array {
  return new Uint8Array(size).map(() => random.int(256));
}

/** Cuts at random, into pieces from single bytes to the whole. Some are empty. */
function split(random: Random, bytes: Uint8Array, longest: number): Uint8Array[] {
  const pieces = [];
  let at = 0;
  do pieces.push(bytes.subarray(at, at += random.int(longest + 1))); while (at < bytes.length);
  return pieces;
}

const TELLING_BYTES = [0, 9, 10, 13, 32, 58, 125, 126, 127, 128, 0xc0, 0xed, 0xf4, 0xff];

/** Flips, replaces, inserts, removes or repeats a few bytes. */
function mutate(random: Random, original: Uint8Array): Uint8Array {
  let bytes = original.slice();
  for (let edits = 1 + random.int(3); edits > 0; edits--) {
    const at = random.int(bytes.length);
    const splice = (removed: number, added: ArrayLike<number>) =>
      bytes = concat([bytes.subarray(0, at), Uint8Array.from(added), bytes.subarray(at + removed)]);
    random.pick([
      () => bytes[at] ^= 1 << random.int(8),
      () => bytes[at] = random.pick(TELLING_BYTES),
      () => splice(0, [random.pick(TELLING_BYTES)]),
      () => splice(1 + random.int(4), []),
      () => splice(0, bytes.subarray(random.int(bytes.length)).subarray(0, random.int(40))),
    ])();
  }
  return bytes;
}

// Frames.

const WORDS = ["a", "hello ", "\0", "é", "€", "\ufeff", "\ud7ff", "😀", "\u{10ffff}"];
const BAD_UTF8 = ["80", "c0af", "c3", "e080af", "eda080", "f08080af", "f4908080", "f5", "ff"];
const CODES = [999, 1000, 1003, 1004, 1005, 1006, 1007, 1014, 1015, 2999, 3000, 4999, 5000];
const OFFERS = ["", "; client_no_context_takeover", "; client_max_window_bits=10"];

function text(random: Random, words: number): Uint8Array {
  const known = WORDS.slice(0, random.pick([2, WORDS.length]));
  const parts = times(words, () => Buffer.from(random.pick(known)));
  if (random.int(20) === 0) {
    parts.splice(random.int(words + 1), 0, Buffer.from(random.pick(BAD_UTF8), "hex"));
  }
  return concat(parts);
}

/** A frame with a random mask, whose length is now and then written in more bytes than it needs. */
function maskedFrame(random: Random, bits: number, payload: Uint8Array): Uint8Array {
  const { length } = payload;
  const form = Math.max(length < 126 ? 0 : length < 65536 ? 1 : 2, random.int(60) - 57);
  const header = Buffer.alloc([2, 4, 10][form]);
  header.set([bits, 0x80 | [length, 126, 127][form]]);
  if (form > 0) header.writeUIntBE(length, header.length - 2 * form, 2 * form);
  const mask = noise(random, 4);
  return concat([header, mask, payload.map((byte, i) => byte ^ mask[i % 4])]);
}

function controlFrame(random: Random): Uint8Array {
  const kind = random.int(16);
  if (kind === 0) return maskedFrame(random, random.int(256), noise(random, random.int(130)));
  if (kind === 1) return maskedFrame(random, 0x80 | CLOSE, noise(random, random.int(2)));
  if (kind === 2) {
    const code = random.pick(CODES);
    const payload = concat([Uint8Array.of(code >> 8, code), text(random, random.int(10))]);
    return maskedFrame(random, 0x80 | CLOSE, payload);
  }
  return maskedFrame(random, 0x80 | random.pick([PING, PONG]), noise(random, random.int(127)));
}

/** What a client with this offer might send, most of it valid. */
async function conversation(random: Random, offer: string | undefined): Promise<Uint8Array> {
  const deflater = createDeflateRaw({ windowBits: offer?.includes("=10") ? 10 : 15 });
  const output: Uint8Array[] = [];
  deflater.on("data", (chunk) => output.push(chunk));
  const frames = [];
  for (let messages = 1 + random.int(6); messages > 0; messages--) {
    const size = random.int(random.int(100) ? random.pick([4, 40, 140, 700]) : 70_000);
    let bits = random.pick([TEXT, BINARY]);
    let payload = bits === TEXT ? text(random, size >> 1) : noise(random, size);
    if (offer && payload.length > 0 && random.int(4) > 0) {
      if (offer.includes("no_context")) deflater.reset();
      deflater.write(payload);
      await new Promise<void>((resolve) => deflater.flush(constants.Z_SYNC_FLUSH, resolve));
      payload = concat(output.splice(0)).subarray(0, -4);
      bits |= 0x40;
    }
    const fragments = random.int(2) ? [payload] : split(random, payload, 1 + payload.length);
    for (const [i, fragment] of fragments.entries()) {
      const final = i === fragments.length - 1 ? 0x80 : 0;
      frames.push(maskedFrame(random, final | (i === 0 ? bits : CONTINUATION), fragment));
      if (random.int(5) === 0) frames.push(controlFrame(random));
    }
  }
  deflater.close();
  return concat(frames);
}

/** Whether `early` fails with one of `codes` inside a message that `late` never delivers either. */
function failsSooner(early: Event[], late: Event[], codes: number[]): boolean {
  const [kind, code] = early.at(-1) ?? [];
  const shared = early.length - 1;
  return kind === "fail" && codes.includes(code as number) &&
    isDeepStrictEqual(early.slice(0, shared), late.slice(0, shared)) &&
    late.slice(shared).every(([kind]) => kind !== "text" && kind !== "binary");
}

/** Any frames, split anywhere, give what `ws` gives. Returns how the two compared. */
export async function checkFrames(seed: number, mutated: boolean): Promise<string> {
  const random = new Random(seed);
  const offer = random.int(3) === 0 ? `permessage-deflate${random.pick(OFFERS)}` : undefined;
  const settings = { offer, maxBytes: random.pick([100, 500, 2 ** 20, 2 ** 20]) };
  let bytes = await conversation(random, offer);
  if (mutated) bytes = mutate(random, bytes);

  const ours = parse([bytes], settings);
  const longest = random.pick([1, 3, 20, 300, bytes.length + 1]);
  assert.deepEqual(parse(split(random, bytes, longest), settings), ours, `seed ${seed}: split`);
  const { events: theirs, sawFinalBlock } = await parseWithWs(bytes, settings);
  if (isDeepStrictEqual(ours, theirs)) {
    const [kind, code] = ours.at(-1) ?? [];
    return kind === "fail" ? `the same, failing with ${code}` : "the same";
  }
  // We check UTF-8 by the byte, and `ws` by the message. With inflation it is the other way round.
  if (failsSooner(ours, theirs, [1007])) return "the same, but we fail sooner";
  if (offer && failsSooner(theirs, ours, [1007, 1009])) return "the same, but ws fails sooner";
  // Only a mutation makes a final block. RFC 7692 lets data follow one, and `ws` drops it.
  if (sawFinalBlock) return "ws loses its way behind a final block";
  const at = ours.findIndex((event, i) => !isDeepStrictEqual(event, theirs[i]));
  const isRefused = isDeepStrictEqual(ours[at], ["fail", 1007]);
  if (offer && mutated && isRefused && /text|binary/.test(theirs[at]?.[0])) {
    return "ws delivers compressed data that breaks off";
  }
  assert.deepEqual(ours, theirs, `seed ${seed}`);
  return "";
}

// Request heads.

const PLAIN_HEADERS = [
  "Origin: https://example.com",
  "cookie: a=1; b=2",
  'User-Agent: Mozilla/5.0 (X11; Linux) "quoted", more',
  "Sec-WebSocket-Protocol: a, b",
  "Sec-WebSocket-Extensions: permessage-deflate; client_max_window_bits",
  "X-Empty:",
  "X_Tight:value",
  "__proto__: 1",
  "constructor: 1",
  "Set-Cookie: a=1",
];
const ODD_HEADERS = [
  "Content-Length: 0",
  "Content-Length: 3",
  "Transfer-Encoding: chunked",
  "Expect: 100-continue",
  "Proxy-Connection: close",
  "Connection: close",
  "Host: other",
  "X-Spaces:   a \t",
  "X-Latin: é",
  "X-Folded: a\r\n b",
  "X-Bare: a\nX-Line: b",
  "X Space: a",
  "X-Space : a",
  ": a",
  `X-Long: ${"a".repeat(20_000)}`,
];

/** One choice in `rarity` is an odd one. */
function requestText(random: Random, rarity: number): string {
  const mostly = (usual: string, ...odd: string[]) => random.int(rarity) ? usual : random.pick(odd);
  const target = mostly(
    random.pick(["/", "/a/b?c=d&e#f", "//%2f/{}"]),
    "*",
    "http://a/b",
    "/é",
    "",
  );
  const lines = [
    mostly("Host: a:1", "host:A"),
    mostly("Connection: Upgrade", "connection: keep-alive, Upgrade", "Connection: keep-alive"),
    mostly("Upgrade: websocket", "UPGRADE: WebSocket", "Upgrade: h2c", "Upgrade: a, websocket"),
    "Sec-WebSocket-Version: 13",
    ...times(random.int(4), () => mostly(random.pick(PLAIN_HEADERS), ...ODD_HEADERS)),
  ];
  const shuffled = times(lines.length, () => lines.splice(random.int(lines.length), 1)[0]);
  const start = `${mostly("GET", "POST", "get", "\r\nGET")} ${target} ` +
    mostly("HTTP/1.1", "HTTP/1.0", "HTTP/2.0");
  return [start, ...shuffled, "", random.pick(["", "\x81\x80abcd", "GET / \r\n\r\n"])].join("\r\n");
}

function readHead(pieces: Uint8Array[]): HeadResult {
  const parser = new HeadParser();
  let result: HeadResult = "incomplete";
  for (const piece of pieces) {
    if (result === "incomplete") result = parser.push(Buffer.from(piece).toString("latin1"));
  }
  return result;
}

/** What the engine's `node:http` makes of the bytes: an upgrade, something else, or nothing yet. */
async function readHeadWithNode(bytes: Uint8Array): Promise<HeadResult> {
  let result: HeadResult = "incomplete";
  const server = createServer(HTTP_OPTIONS);
  for (const event of ["request", "checkContinue", "checkExpectation", "clientError"]) {
    server.on(event, () => result = "other");
  }
  server.on("upgrade", (incoming, _stream, rest) => {
    result = { head: headOf(incoming), length: bytes.length - rest.length };
  });
  const stream = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  server.emit("connection", stream);
  stream.push(Buffer.from(bytes));
  await setImmediate();
  stream.destroy();
  return result;
}

/** Any request head is read as `node:http` reads it, or is passed on to it. Returns which. */
export async function checkHead(seed: number, mutated: boolean): Promise<string> {
  const random = new Random(seed);
  let bytes: Uint8Array = new Uint8Array(
    Buffer.from(requestText(random, mutated ? 100 : 10), "latin1"),
  );
  if (mutated) bytes = mutate(random, bytes);

  const ours = readHead([bytes]);
  const pieces = split(random, bytes, random.pick([1, 5, 100]));
  assert.deepEqual(readHead(pieces), ours, `seed ${seed}: split`);
  if (ours === "other") return "passed on";
  const theirs = await readHeadWithNode(bytes);
  // `node:http` may find fault with a line before its end.
  if (ours === "incomplete" && theirs === "other" && bytes.at(-1) !== 10) {
    assert.doesNotMatch(Buffer.from(bytes).toString(), /\n\r?\n/, `seed ${seed}`);
    return "we wait for the end of a bad line";
  }
  assert.deepEqual(ours, theirs, `seed ${seed}`);
  return ours === "incomplete" ? "both wait for more" : "read the same";
}
