import { type Connection, rawOf } from "../connection/connection.ts";
import { WebSocketException } from "../connection/errors.ts";
import { parseJson } from "../connection/json.ts";
import { isCursor } from "../contract/cursor.ts";
import {
  ACK,
  BUSY,
  CANCEL,
  CREDIT,
  decodeParams,
  encodeError,
  encodeRequest,
  encodeResult,
  HELLO,
  type Id,
  INVALID_PARAMS,
  INVALID_REQUEST,
  KEEPALIVE,
  MAX_CREDIT,
  MAX_HELLO_LENGTH,
  METHOD_NOT_FOUND,
  PARSE_ERROR,
  PING,
  PROTOCOL,
  RETRY,
  STREAM,
  WATCH,
} from "../contract/wire.ts";
import { type Data, Frame } from "../gateway/frame.ts";
import { Call, type Method } from "./call.ts";
import { CallLimits } from "./call_limits.ts";
import { CallScheduler } from "./call_scheduler.ts";
import { ControlTimers } from "./control_timers.ts";
import type { Definition } from "./definition.ts";
import type { Framing } from "./framing.ts";
import { parseHello, welcomeFor } from "./hello.ts";
import { type Message, parseMessage, type Request } from "./parser.ts";
import { ChannelPeer } from "./peer.ts";
import { PendingReplies } from "./pending_replies.ts";
import { Sender } from "./sender.ts";
import { StreamCall } from "./stream.ts";
import { WatchCall } from "./watch.ts";

const TITLES: Record<number, string> = {
  [PARSE_ERROR]: "Parse error",
  [INVALID_REQUEST]: "Invalid Request",
  [METHOD_NOT_FOUND]: "Method not found",
  [INVALID_PARAMS]: "Invalid params",
};

/** What a request asks of its method. */
interface Arguments {
  readonly input: unknown;
  readonly list?: unknown[] | undefined;
  readonly cursor?: string | undefined;
  readonly windowed?: boolean;
}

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
  readonly #limits: CallLimits;
  #greeted: boolean;
  /** Whether a notification has been dropped. */
  #dropped = false;
  #welcome: (() => void) | undefined;
  /** Made on first use. */
  #timers: ControlTimers | undefined;

  constructor(ws: Connection, definition: Definition, framing: Framing, deps: unknown) {
    const resumable = ws.subprotocols.includes(PROTOCOL);
    this.#ws = ws;
    this.#definition = definition;
    this.#limits = new CallLimits(ws, definition);
    this.#greeted = !resumable;
    this.#sender = new Sender(ws, resumable, framing);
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
    this.#timers?.stopRepeating();
    this.#receive(data);
    this.#greeted = true;
  }

  #receive(data: Data): void {
    const sender = this.#sender;
    const { load } = this.#limits;
    let value: unknown;
    try {
      value = parseJson(data, rawOf(this.#ws).limits.maxJsonDepth);
    } catch (error) {
      return sender.reply(fault(null, PARSE_ERROR, "", (error as Error).message));
    }
    if (!Array.isArray(value)) {
      return this.#handle(
        parseMessage(value),
        new PendingReplies(sender, load, data.length, 1, false),
      );
    }
    const { maxBatch } = this.#definition;
    if (value.length === 0 || value.length > maxBatch) {
      const problem = `Expected a batch of 1 to ${maxBatch} messages`;
      return sender.reply(fault(null, INVALID_REQUEST, "", problem));
    }
    // A hello must come alone, so that `unbatch` cannot change within a batch.
    this.#greeted = true;
    const together = !sender.joinsReplies;
    const replies = new PendingReplies(sender, load, data.length, value.length, together);
    for (const item of value) this.#handle(parseMessage(item), replies);
  }

  #handle(message: Message, replies: PendingReplies): void {
    if (message.kind === "invalid") {
      return replies.settle(fault(message.id, INVALID_REQUEST, message.path, message.problem));
    }
    if (message.kind === "response") {
      this.peer.acknowledged(message.id, message.failed);
      return replies.settle();
    }
    const reply = this.#request(message, replies);
    if (reply !== undefined) replies.settle(message.id === undefined ? undefined : reply);
  }

  /** Returns the reply, or nothing if `replies` will be given it later. */
  #request(request: Request, replies: PendingReplies): string | undefined {
    const { method: name, params, id = null } = request;
    const method = this.#definition.methods.get(name);
    if (method) {
      const list = this.#sender.resumable ? undefined : shortList(params);
      return this.#admit(method, request.id, { input: decodeParams(params), list }, replies);
    }
    if (name === HELLO && !this.#greeted) return this.#hello(request, replies);
    if (name === STREAM || name === WATCH) return this.#subscribe(request, replies);
    if (name === CREDIT && request.id !== undefined) return this.#credit(id, replies);
    const { id: target, repeat } = (params ?? {}) as Record<string, unknown>;
    if (name === CANCEL || name === ACK) {
      if (target === undefined) return fault(id, INVALID_PARAMS, "id", "Required");
      if (name === CANCEL) this.scheduler.cancel(target);
      else this.scheduler.subscription(target)?.acknowledge();
    } else if (name !== PING) return this.#unknown(request.id, "method", name);
    else if (typeof repeat === "number") {
      this.#timers ??= new ControlTimers(rawOf(this.#ws));
      this.#timers.repeat(() => this.#sender.reply(encodeResult(id, null)), repeat);
    }
    return encodeResult(id, null);
  }

  #subscribe(request: Request, replies: PendingReplies): string | undefined {
    const { name, input, cursor } = (request.params ?? {}) as Record<string, unknown>;
    const id = request.id ?? null;
    if (typeof name !== "string") return fault(id, INVALID_PARAMS, "name", "Expected a string");
    const method = this.#definition.methods.get(name);
    if (method?.kind !== (request.method === STREAM ? "stream" : "watch")) {
      return this.#unknown(request.id, request.method === STREAM ? "stream" : "map", name);
    }
    if (cursor !== undefined && !(isCursor(cursor) && method.resume)) {
      return fault(id, INVALID_PARAMS, "cursor", "Cannot resume from it");
    }
    const windowed = this.#sender.resumable;
    return this.#admit(method, request.id, { input, cursor, windowed }, replies);
  }

  #admit(
    method: Method,
    id: Id | undefined,
    { input, list, cursor, windowed = false }: Arguments,
    replies: PendingReplies,
  ): string | undefined {
    const lasting = method.kind !== "call";
    if (lasting && (id === undefined || this.scheduler.subscription(id))) {
      return fault(id ?? null, INVALID_REQUEST, "id", "Expected an id that is not in use");
    }
    const droppable = id === undefined && this.#sender.framing.current;
    const slot = lasting ? "subscriptions" : droppable ? "notifications" : "calls";
    const full = this.#limits.take(slot, lasting ? this.scheduler.ending : 0);
    if (full) {
      if (id === undefined) this.#refuseNotification(full);
      return encodeError(id ?? null, {
        code: BUSY,
        message: `Too many ${lasting ? "streams" : "calls"}`,
        data: windowed && full === "rateLimit" ? RETRY : undefined,
      });
    }
    const init = { method, id, input, list, replies, slot } as const;
    if (!lasting) return void this.scheduler.add(new Call(init));
    const Kind = method.kind === "stream" ? StreamCall : WatchCall;
    this.scheduler.add(new Kind({ ...init, ws: this.#ws, sender: this.#sender, windowed, cursor }));
  }

  /** A notification has no answer in which to refuse it, and must not vanish unnoticed. */
  #refuseNotification(option: string): void {
    const raw = rawOf(this.#ws);
    const cause = `${option}: no room for a notification`;
    if (!this.#sender.framing.current) return raw.evict(1013, "Too many calls", cause);
    if (!this.#dropped) raw.log.warn(`is dropping notifications (${cause})`);
    this.#dropped = true;
  }

  #unknown(id: Id | undefined, noun: string, name: string): string {
    this.scheduler.traceUnknown(id);
    const problem = `No ${noun} ${JSON.stringify(name.slice(0, 100))}`;
    return fault(id ?? null, METHOD_NOT_FOUND, "method", problem);
  }

  #credit(id: Id, replies: PendingReplies): string | undefined {
    const reply = () => encodeResult(id, this.#limits.credit ?? MAX_CREDIT);
    const delay = this.#limits.creditDelay;
    if (delay === 0) return reply();
    this.#timers ??= new ControlTimers(rawOf(this.#ws));
    // A timer may fire a little early, and an answer of 0 would cost another round trip.
    if (!this.#timers.postpone(() => replies.settle(reply()), delay + 1)) return reply();
  }

  #hello({ params, id }: Request, replies: PendingReplies): string | undefined {
    if (this.#limits.load.bytes > MAX_HELLO_LENGTH) {
      throw new WebSocketException(1008, "Hello too large");
    }
    const hello = parseHello(params);
    if (!hello) return fault(id ?? null, INVALID_PARAMS, "positions", "Not an object");
    this.peer.claim(hello.positions, hello.client);
    this.#sender.joinsReplies = hello.unbatch;
    this.#sender.framing.current = hello.current;
    const { limits } = rawOf(this.#ws);
    if (hello.current && limits.pingInterval !== Infinity) {
      // In a frame ahead of all that `open` sends, which may take longer to arrive than a ping may.
      rawOf(this.#ws).outbox.post(new Frame(encodeRequest(KEEPALIVE, limits.pingInterval * 0.75)));
    }
    const welcome = welcomeFor(hello, this.#definition, limits, this.#limits.credit);
    this.#welcome = () => replies.settle(id === undefined ? id : encodeResult(id, welcome));
  }
}

/** Other libraries send a list as `params` itself, and an empty one perhaps not at all. */
function shortList(params: unknown = []): unknown[] | undefined {
  return Array.isArray(params) && params.length < 2 ? params : undefined;
}

function fault(id: Id, code: number, path: string, problem: string): string {
  const data = { issues: [{ path, message: problem }] };
  return encodeError(id, { code, message: TITLES[code], data });
}
