import { type Connection, rawOf } from "../connection/connection.ts";
import { WebSocketException } from "../connection/errors.ts";
import { parseJson } from "../connection/json.ts";
import type { Contract } from "../contract/contract.ts";
import {
  BUSY,
  CANCEL,
  encodeError,
  encodeResult,
  HELLO,
  type Id,
  INVALID_PARAMS,
  INVALID_REQUEST,
  METHOD_NOT_FOUND,
  PARSE_ERROR,
  PING,
  PROTOCOL,
  type Welcome,
} from "../contract/wire.ts";
import type { Data } from "../gateway/frame.ts";
import { bucketFor } from "../gateway/rate_limit.ts";
import type { TokenBucket } from "../util/token_bucket.ts";
import { Call, type Method } from "./call.ts";
import { CallScheduler } from "./call_scheduler.ts";
import { type Message, parseMessage, type Request } from "./parser.ts";
import { ChannelPeer } from "./peer.ts";
import { type Load, PendingReplies } from "./pending_replies.ts";
import { Sender } from "./sender.ts";

/** A channel's contract, handlers and limits, checked once. */
export interface Definition {
  readonly contract: Contract;
  readonly methods: ReadonlyMap<string, Method>;
  readonly maxConcurrentCalls: number;
  readonly maxQueuedCalls: number;
  readonly maxBatch: number;
}

/** A hello's positions are kept as long as the connection. This is some 15,000 rooms. */
const MAX_HELLO_LENGTH = 2 ** 20;

/**
 * Reads one connection's frames. It never waits, so pings, cancels and acknowledgements get through
 * however many calls are running. What has no room is refused instead.
 */
export class Receiver {
  readonly peer: ChannelPeer;
  readonly scheduler: CallScheduler;
  readonly #ws: Connection;
  readonly #definition: Definition;
  readonly #sender: Sender;
  readonly #load: Load = { calls: 0, bytes: 0 };
  readonly #maxPending: number;
  /** Holds calls to `rateLimit`. The gateway counts frames, and a batch is only one. */
  readonly #rateBucket: TokenBucket | undefined;
  #greeted: boolean;
  #welcome: (() => void) | undefined;

  constructor(ws: Connection, definition: Definition, deps: unknown) {
    const resumable = ws.subprotocols.includes(PROTOCOL);
    this.#ws = ws;
    this.#definition = definition;
    this.#maxPending = definition.maxConcurrentCalls + definition.maxQueuedCalls;
    this.#rateBucket = bucketFor(rawOf(ws).limits.rateLimit);
    this.#greeted = !resumable;
    this.#sender = new Sender(ws, resumable);
    this.peer = new ChannelPeer(ws, definition.contract, this.#sender);
    this.scheduler = new CallScheduler(
      ws,
      this.#sender,
      definition.maxConcurrentCalls,
      this.peer,
      deps,
    );
  }

  /** False until a client that keeps positions has sent its first frame, which may hold them. */
  get greeted(): boolean {
    return this.#greeted;
  }

  /** The app's `open` has run: answers the hello, and lets calls start. */
  start(): void {
    this.#welcome?.();
    this.#welcome = undefined;
    this.scheduler.start();
  }

  receive(data: Data): void {
    this.#receive(data);
    this.#greeted = true;
  }

  #receive(data: Data): void {
    const sender = this.#sender;
    let value: unknown;
    try {
      value = parseJson(data, rawOf(this.#ws).limits.maxJsonDepth);
    } catch (error) {
      return sender.reply(fault(null, PARSE_ERROR, "Parse error", "", (error as Error).message));
    }
    if (!Array.isArray(value)) {
      const replies = new PendingReplies(sender, this.#load, data.length, 1, false);
      return this.#handle(parseMessage(value), replies);
    }
    const { maxBatch } = this.#definition;
    if (value.length === 0 || value.length > maxBatch) {
      const problem = `Expected a batch of 1 to ${maxBatch} messages`;
      return sender.reply(fault(null, INVALID_REQUEST, "Invalid Request", "", problem));
    }
    // A hello must come alone, so that `unbatch` cannot change within a batch.
    this.#greeted = true;
    const together = !sender.joinsReplies;
    const replies = new PendingReplies(sender, this.#load, data.length, value.length, together);
    for (const item of value) this.#handle(parseMessage(item), replies);
  }

  #handle(message: Message, replies: PendingReplies): void {
    if (message.kind === "invalid") {
      const { id, path, problem } = message;
      return replies.settle(fault(id, INVALID_REQUEST, "Invalid Request", path, problem));
    }
    if (message.kind === "response") {
      this.peer.acknowledged(message.id, message.failed);
      return replies.settle();
    }
    const method = this.#definition.methods.get(message.method);
    if (method) return this.#admit(message, method, replies);
    if (message.method === HELLO && !this.#greeted) return this.#hello(message, replies);
    const reply = this.#control(message);
    replies.settle(message.id === undefined ? undefined : reply);
  }

  #admit(request: Request, method: Method, replies: PendingReplies): void {
    const raw = rawOf(this.#ws);
    const { calls, bytes } = this.#load;
    const fits = calls < this.#maxPending && (calls === 0 || bytes <= raw.limits.maxInboxBytes);
    if (fits && (this.#rateBucket?.take() ?? true)) {
      this.#load.calls++;
      return this.scheduler.add(new Call(request, method, replies));
    }
    if (request.id !== undefined) {
      return replies.settle(encodeError(request.id, { code: BUSY, message: "Too many calls" }));
    }
    // A notification cannot be refused, and must not vanish.
    replies.settle();
    const option = fits ? "rateLimit" : "maxQueuedCalls";
    raw.evict(1013, "Too many calls", `${option}: no room for a notification`);
  }

  #control(request: Request): string {
    const { method, params, id = null } = request;
    if (method === CANCEL) {
      const target = (params as { id?: unknown } | undefined)?.id;
      if (target === undefined) {
        return fault(id, INVALID_PARAMS, "Invalid params", "id", "Required");
      }
      this.scheduler.cancel(target);
    } else if (method !== PING) {
      this.scheduler.traceUnknown(request.id);
      const problem = `No method ${JSON.stringify(method.slice(0, 100))}`;
      return fault(id, METHOD_NOT_FOUND, "Method not found", "method", problem);
    }
    return encodeResult(id, null);
  }

  #hello({ params = {}, id }: Request, replies: PendingReplies): void {
    if (this.#load.bytes > MAX_HELLO_LENGTH) throw new WebSocketException(1008, "Hello too large");
    const { positions = {}, unbatch } = params as Record<string, unknown>;
    if (typeof positions !== "object" || positions === null || Array.isArray(positions)) {
      const reply = fault(
        id ?? null,
        INVALID_PARAMS,
        "Invalid params",
        "positions",
        "Not an object",
      );
      return replies.settle(id === undefined ? undefined : reply);
    }
    this.peer.claim(positions as Record<string, unknown>);
    this.#sender.joinsReplies = unbatch === true;
    // JSON has no `Infinity`.
    const finite = (limit: number) => Math.min(limit, Number.MAX_SAFE_INTEGER);
    const welcome: Welcome = {
      maxBatch: finite(this.#definition.maxBatch),
      maxPending: finite(this.#maxPending),
      maxBytes: finite(rawOf(this.#ws).limits.maxMessageBytes),
    };
    this.#welcome = () => replies.settle(id === undefined ? id : encodeResult(id, welcome));
  }
}

function fault(id: Id, code: number, message: string, path: string, problem: string): string {
  return encodeError(id, { code, message, data: { issues: [{ path, message: problem }] } });
}
