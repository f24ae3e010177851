/** What a client's bytes mean: to the protocol, and to the `ws` package as a second opinion. */

import { Buffer } from "node:buffer";
import type { Transform } from "node:stream";
import { inflateRawSync } from "node:zlib";
import { Inflater } from "../../../src/engines/ws/inflater.ts";
import { negotiate } from "../../../src/engines/ws/permessage_deflate.ts";
import { Protocol } from "../../../src/engines/ws/protocol.ts";

export type Event =
  | ["text", string]
  | ["binary" | "ping", Uint8Array]
  | ["pong"]
  | ["close", code: number, reason: string]
  | ["fail", code: number];

export interface Settings {
  maxBytes?: number;
  /** The client's `Sec-WebSocket-Extensions`. */
  offer?: string;
}

/** A protocol that writes down what it reports. */
export class Recorder {
  readonly events: Event[] = [];
  /** The close frames that it has sent. */
  readonly sent: Uint8Array[] = [];
  readonly protocol: Protocol;
  isFinished = false;

  constructor({ maxBytes = Infinity, offer }: Settings = {}) {
    const { events, sent } = this;
    this.protocol = new Protocol(
      {
        message: (data) =>
          events.push(typeof data === "string" ? ["text", data] : ["binary", data]),
        pinged: (payload) => events.push(["ping", new Uint8Array(payload)]),
        ponged: () => events.push(["pong"]),
        tooBig: () => this.protocol.close(1009, ""),
        sendClose: (frame) => sent.push(new Uint8Array(frame)),
        finished: (code, reason) => {
          this.isFinished = true;
          if (code !== 1006) events.push(["close", code, reason]);
          else if (sent.length > 0) events.push(["fail", sent[0][2] << 8 | sent[0][3]]);
        },
      },
      maxBytes,
      offer ? new Inflater(negotiate(offer)!.client) : undefined,
    );
  }

  /** Lends a copy at an odd offset, and wipes it afterwards, as a reused read buffer would. */
  feed(chunk: Uint8Array): this {
    const bytes = Buffer.alloc(chunk.length + 4);
    bytes.set(chunk, 3);
    for (let at = 3; at < chunk.length + 3;) {
      at = this.protocol.receive(bytes, at, chunk.length + 3);
    }
    bytes.fill(0xee);
    return this;
  }
}

export function parse(chunks: Uint8Array[], settings?: Settings): Event[] {
  const recorder = new Recorder(settings);
  for (const chunk of chunks) recorder.feed(chunk);
  return recorder.events;
}

/** Deno calls back before it emits an error, so `ws` would deliver the part that inflated. */
function destroy(this: Transform, error: Error | null, callback: () => void): void {
  if (error) this.emit("error", error);
  Object.getPrototypeOf(this)._destroy.call(this, null, callback);
}

/** Loading `ws` reads the environment. */
export async function parseWithWs(
  bytes: Uint8Array,
  settings: Settings,
): Promise<{ events: Event[]; sawFinalBlock: boolean }> {
  // deno-lint-ignore no-explicit-any
  const { Receiver, PerMessageDeflate, extension }: any = await import("npm:ws@8.23.4");
  const name = "permessage-deflate";
  const options = { isServer: true, maxPayload: settings.maxBytes };
  const deflate = new PerMessageDeflate({ ...options, zlibInflateOptions: { destroy } });
  if (settings.offer) deflate.accept(extension.parse(settings.offer)[name]);
  const compressed: Uint8Array[] = [];
  const decompress = deflate.decompress.bind(deflate);
  deflate.decompress = (data: Buffer, isLast: boolean, done: unknown) => {
    compressed.push(new Uint8Array(data), Uint8Array.from(isLast ? [0, 0, 0xff, 0xff] : []));
    decompress(data, isLast, done);
  };
  const receiver = new Receiver({ ...options, extensions: settings.offer && { [name]: deflate } });
  const events: Event[] = [];
  await new Promise<void>((resolve) => {
    receiver.on("message", (data: Buffer, isBinary: boolean) => {
      events.push(isBinary ? ["binary", new Uint8Array(data)] : ["text", data.toString()]);
    });
    receiver.on("ping", (data: Buffer) => events.push(["ping", new Uint8Array(data)]));
    receiver.on("pong", () => events.push(["pong"]));
    receiver.on("conclude", (code: number, why: Buffer) => events.push(["close", code, `${why}`]));
    receiver.on("error", (error: Record<symbol, number>) => {
      const key = Object.getOwnPropertySymbols(error).find((k) => k.description === "status-code");
      events.push(["fail", error[key!]]);
      resolve();
    });
    receiver.write(Buffer.from(bytes), (error?: Error) => error || resolve());
  });
  deflate.cleanup();
  return { events, sawFinalBlock: compressed.length > 0 && hasFinalBlock(compressed) };
}

function hasFinalBlock(stream: Uint8Array[]): boolean {
  try {
    inflateRawSync(Buffer.concat(stream));
    return true;
  } catch {
    return false;
  }
}
