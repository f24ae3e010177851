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
import { bucketFor, type RateLimit } from "../gateway/rate_limit.ts";
import type { SubprotocolHooks } from "../gateway/subprotocol.ts";
import { TokenBucket } from "../util/token_bucket.ts";
import { parseMessage } from "./parser.ts";

/** The characters of one part. The client hears of each, however slow its link. */
const PART_LENGTH = 16 * 1024;

/** No acknowledgement, cancel or ping is longer. */
const CONTROL_LENGTH = 256;

/** The end of a request as Hawser's client writes it. A miscount only moves it to another bucket. */
const REQUEST_END = /,"id":\d+\}(?=,\{"jsonrpc"|\]?$)/g;

/** The parts of a frame that many members are sent. */
const splits = new WeakMap<Frame, Frame[]>();

/** What a channel does to frames in the gateway: it splits large ones, and knows its own small ones. */
export class Framing implements SubprotocolHooks {
  /** Whether the client knows this revision, and so joins parts and goes by credit. */
  current = false;
  /** Present if there is a rate limit. Each bounds a kind of frame that the limit does not count. */
  readonly #buckets: Record<"pings" | "cancels" | "paced", TokenBucket> | undefined;
  /** How many control frames the client has reason to send. Any more count as its own traffic. */
  #owed = 0;
  #first = true;
  #askedCredit = false;

  constructor(rate: RateLimit | undefined) {
    this.#buckets = rate &&
      { pings: new TokenBucket(5, 250), cancels: bucketFor(rate)!, paced: bucketFor(rate)! };
  }

  /** The client is being sent something that it must acknowledge. */
  expectAnswer(): void {
    this.#owed++;
  }

  isControl(data: Data): boolean {
    const { pings, cancels, paced } = this.#buckets!;
    const first = this.#first;
    this.#first = false;
    if (typeof data !== "string") return false;
    if (first && data.includes(`"${HELLO}"`)) return true;
    const method = data.length <= CONTROL_LENGTH ? controlMethod(data) : undefined;
    if (method === PING && pings.take()) return true;
    if (method === CREDIT) this.#askedCredit = true;
    if (method) return this.#owed > 0 && --this.#owed >= 0;

    // More credit may be asked for after it, and each request in it may be cancelled.
    this.#owed++;
    let requests = 0;
    for (const _ of data.matchAll(REQUEST_END)) {
      requests++;
      if (!cancels.take()) break;
      this.#owed++;
    }
    // What goes by credit must not use up the frames of the app's own calls. It is still counted as calls.
    return this.current && (requests === 0 || this.#askedCredit) && paced.take();
  }

  split(frame: Frame): readonly Frame[] {
    const { data } = frame;
    if (!this.current || typeof data !== "string") return [frame];
    let parts = splits.get(frame);
    if (parts) return parts;
    splits.set(frame, parts = []);
    for (let at = 0; at < data.length; at += PART_LENGTH) {
      const end = at + PART_LENGTH;
      const part: Part = { text: data.slice(at, end), more: end < data.length };
      parts.push(new Frame(encodeRequest(PART, part)));
    }
    return parts;
  }
}

/** The method of a control frame. A response counts as an acknowledgement. */
function controlMethod(text: string): string | undefined {
  let message;
  try {
    message = parseMessage(JSON.parse(text));
  } catch {
    return undefined;
  }
  if (message.kind !== "request") return message.kind === "response" ? ACK : undefined;
  return [PING, ACK, CANCEL, CREDIT].find((method) => method === message.method);
}
