import {
  ACK,
  CANCEL,
  CREDIT,
  encodeRequest,
  HELLO,
  PART,
  type Part,
  PING,
} from "../contract/wire.ts";
import { type Data, Frame } from "../gateway/frame.ts";
import type { Limits } from "../gateway/limits.ts";
import type { SubprotocolHooks } from "../gateway/subprotocol.ts";
import { TokenBucket } from "../util/token_bucket.ts";
import { parseMessage } from "./parser.ts";

/** The characters of one part. The client hears of each, however slow its link. */
const PART_LENGTH = 16 * 1024;

/** No acknowledgement, cancel or ping is longer. */
const CONTROL_LENGTH = 256;

/** The parts of a frame that many members are sent, by the `keepalive` in them. */
const splits = new WeakMap<Frame, { keepalive: number | undefined; parts: Frame[] }>();

/** What a channel does to frames in the gateway: it splits large ones, and knows its own small ones. */
export class Framing implements SubprotocolHooks {
  /** Whether the client puts parts together. */
  splitsFrames = false;
  /** How long a client that is being sent messages may stay silent. */
  readonly keepalive: number | undefined;
  readonly #maxBatch: number;
  /** A heartbeat answers nothing, so it has an allowance of its own. */
  readonly #pings: TokenBucket | undefined;
  /** How many control frames the client has reason to send. Any more count as its own traffic. */
  #owed = 0;
  #first = true;

  constructor({ pingInterval, rateLimit }: Limits, maxBatch: number) {
    this.keepalive = pingInterval === Infinity ? undefined : pingInterval * 0.75;
    this.#maxBatch = maxBatch;
    this.#pings = rateLimit && new TokenBucket(5, 250);
  }

  /** The client is being sent something that it must acknowledge. */
  expectAnswer(): void {
    this.#owed++;
  }

  isControl(data: Data): boolean {
    const first = this.#first;
    this.#first = false;
    if (typeof data !== "string") return false;
    if (first && data.includes(`"${HELLO}"`)) return true;
    const kind = data.length <= CONTROL_LENGTH ? controlKind(data) : undefined;
    if (kind === "ping" && this.#pings!.take()) return true;
    if (kind) return this.#owed > 0 && --this.#owed >= 0;
    // Each request in it may be cancelled, and more credit may be asked for.
    let at = -1;
    for (let n = 0; n < this.#maxBatch && (at = data.indexOf('"id":', at + 1)) >= 0; n++) {
      this.#owed++;
    }
    this.#owed++;
    return false;
  }

  split(frame: Frame): readonly Frame[] {
    const { data } = frame;
    if (!this.splitsFrames || typeof data !== "string") return [frame];
    const { keepalive } = this;
    const known = splits.get(frame);
    if (known && known.keepalive === keepalive) return known.parts;
    const parts: Frame[] = [];
    for (let at = 0; at < data.length; at += PART_LENGTH) {
      const end = at + PART_LENGTH;
      const part: Part = { text: data.slice(at, end), more: end < data.length, keepalive };
      parts.push(new Frame(encodeRequest(PART, part)));
    }
    splits.set(frame, { keepalive, parts });
    return parts;
  }
}

function controlKind(text: string): "ping" | "answer" | undefined {
  let message;
  try {
    message = parseMessage(JSON.parse(text));
  } catch {
    return undefined;
  }
  if (message.kind !== "request") return message.kind === "response" ? "answer" : undefined;
  if (message.method === PING) return "ping";
  if ([ACK, CANCEL, CREDIT].includes(message.method)) return "answer";
}
