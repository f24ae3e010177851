import { DONE, handled, ignore } from "../util/promises.ts";
import { after } from "../util/timers.ts";
import type { TokenBucket } from "../util/token_bucket.ts";
import { toClose } from "./close.ts";
import type { ConnectionContext } from "./context.ts";
import { WebSocketDisconnect } from "./errors.ts";
import { byteLength, type Data, Frame } from "./frame.ts";
import { type Refusal, refusal } from "./handshake.ts";
import { DENIED, HandshakeResponder, LEFT, type ResponderInit } from "./handshake_response.ts";
import { IdleTimer } from "./idle_timeout.ts";
import { Inbox, isClose, toMessage } from "./inbox.ts";
import { Lifetime } from "./lifetime.ts";
import type { Limits } from "./limits.ts";
import type { Close, IncomingMessage, OutgoingMessage, Receive, Send } from "./messages.ts";
import { OpenWait } from "./open_wait.ts";
import { Outbox } from "./outbox.ts";
import { Pinger } from "./ping.ts";
import { bucketFor } from "./rate_limit.ts";
import type { RequestLog } from "./request_log.ts";
import { checkOutgoing, payloadOf, refuse } from "./send_rules.ts";
import type { Counters } from "./stats.ts";
import type { SubprotocolHooks } from "./subprotocol.ts";
import type { Handshake, Transport, TransportEvents } from "./transport.ts";

/** Where a scope keeps its session. A spread copy of the scope keeps it too. */
export const SESSION: unique symbol = Symbol("session");

/** What a session tells the layer that runs the application. */
export interface SessionHooks {
  /** `handshakeTimeout` has passed, and the application may never return. */
  expired(): void;
  /** The accept waits for the result. */
  accepting(): Promise<unknown> | undefined;
  /** Takes charge of a spawned task. Returns false if no handler is there to do so. */
  adopt(task: Promise<unknown>): boolean;
  /** A message was over the rate limit. Returns false to have the connection closed. */
  throttled(data: Data): boolean;
}

export interface SessionInit extends ResponderInit {
  readonly limits: Limits;
  readonly counters: Counters;
  readonly log: RequestLog;
}

/**
 * `opening` lasts from the upgrade until the engine reports the socket, and `closing` from our close
 * frame until its answer. Between `end` and that frame the phase is still `open`, and the outbox
 * drains.
 */
type Phase = "handshake" | "opening" | "open" | "closing" | "closed";

const NEVER_OPENED: Close = { code: 1006, reason: "The socket never opened" };

// Deno loads its timers on first use and runs microtasks as it does, which must not happen mid-step.
clearTimeout(setTimeout(ignore));

/** One connection: turns a transport into `receive` and `send`, under the limits and close rules. */
export class Session implements TransportEvents {
  readonly limits: Limits;
  readonly counters: Counters;
  readonly log: RequestLog;
  readonly hooks: SessionHooks;
  readonly life: Lifetime = new Lifetime();
  readonly outbox: Outbox;
  readonly inbox: Inbox = new Inbox(this);
  /** Whether the application has accepted. */
  accepted = false;
  /** Whether `websocket.connect` has been consumed. */
  connectSeen = false;
  /** Counts the calls of `send`, which tells a `MiddlewareIO` that its message has got through. */
  sends = 0;
  /** What an accept that names no subprotocol chooses. */
  subprotocol: string | undefined = undefined;
  subprotocolHooks: SubprotocolHooks | undefined = undefined;
  /** Why the next close or denial happens, if Hawser is behind it. */
  cause: string | undefined = undefined;

  #phase: Phase = "handshake";
  /** Dropped at the upgrade, and the request with it. */
  #responder: HandshakeResponder | undefined;
  #transport: Transport | undefined;
  #pinger: Pinger | undefined;
  #idleTimer: IdleTimer | undefined;
  #rateBucket: TokenBucket | undefined;
  #opening: PromiseWithResolvers<void> | undefined;
  #openWait: OpenWait | undefined;
  /** The deadline of the close. */
  #timer: ReturnType<typeof setTimeout> | undefined;
  #flush: (() => void) | undefined;
  #disconnectSeen = false;
  #paused = false;
  #counted = false;

  constructor(handshake: Handshake, init: SessionInit, hooks: SessionHooks) {
    this.limits = init.limits;
    this.counters = init.counters;
    this.log = init.log;
    this.hooks = hooks;
    this.outbox = new Outbox(this);
    this.#responder = new HandshakeResponder(this, handshake, init);
  }

  // The application's side.

  get context(): ConnectionContext {
    return this.log.context;
  }

  readonly receive: Receive = () =>
    handled(
      new Promise<IncomingMessage>((resolve, fail) => {
        if (!this.connectSeen) return resolve((this.takeConnect(), { type: "websocket.connect" }));
        // Saying it twice would let a careless loop spin for ever.
        if (this.#disconnectSeen) throw this.life.disconnect();
        const deliver = (item: Data | Close) => {
          this.#disconnectSeen = isClose(item);
          resolve(toMessage(item));
        };
        const item = this.inbox.take();
        if (item === undefined) this.inbox.wait({ deliver, fail });
        else deliver(item);
      }),
    );

  readonly send: Send = (message) => {
    this.sends++;
    try {
      return this.dispatch(message);
    } catch (error) {
      return refuse(error, this.log);
    }
  };

  /** Skips `websocket.connect`. */
  takeConnect(): undefined {
    this.connectSeen = true;
  }

  /** `send`, but misuse throws. */
  dispatch(message: OutgoingMessage): Promise<void> {
    if (message.type === "websocket.close") return this.#requestClose(message.code, message.reason);
    if (this.life.ending) return handled(Promise.reject(this.life.disconnect()));
    const state = this.accepted
      ? "CONNECTED"
      : this.#responder!.started
      ? "RESPONSE"
      : "CONNECTING";
    checkOutgoing(message, state);
    switch (message.type) {
      case "websocket.accept":
        return this.context.ensure(() => this.#accept(message));
      case "websocket.send":
        return this.write(new Frame(payloadOf(message)));
      case "websocket.http.response.start":
        this.#responder!.start(message);
        return DONE;
      case "websocket.http.response.body":
        return this.#responder!.write(message);
    }
  }

  /** Sends a message, and resolves once the engine has it. */
  write(frame: Frame): Promise<void> {
    return this.life.ending
      ? handled(Promise.reject(this.life.disconnect()))
      : this.outbox.write(frame);
  }

  /** Refuses the handshake. With `denyWith: "close"`, `close` overrides the code. */
  deny(refused: Refusal, cause?: string, close?: Close): void {
    if (!this.life.ending) this.#responder?.deny(refused, cause, close);
  }

  onEnd(listener: () => void): () => void {
    return this.life.onEnd(listener);
  }

  useSubprotocol(hooks: SubprotocolHooks): void {
    this.subprotocolHooks = hooks;
  }

  beforeClose(flush: () => void): void {
    this.#flush = flush;
  }

  /** Closes for a reason of Hawser's own, after sending what is queued. */
  evict(code: number, reason: string, cause: string): void {
    if (this.life.ending) return;
    this.cause = cause;
    this.#requestClose(code, reason);
  }

  /** Ends the connection now, without waiting for the client. */
  abort(cause: string): void {
    if (this.#phase === "closed") return;
    if (this.#counted) this.log.warn(`dropped the socket (${cause})`);
    this.#finish({ code: 1006, reason: "" });
  }

  /** The application has run as far as it can without waiting. */
  started(): void {
    this.#responder?.wait();
  }

  /** The application has returned, and will read no more. */
  dispose(): void {
    this.#responder?.stopWaiting();
    this.inbox.clear();
  }

  // The engine's side.

  opened(): void {
    if (this.#phase !== "opening") return;
    this.#openWait?.stop();
    this.#openWait = undefined;
    this.#phase = "open";
    if (this.accepted) {
      this.#counted = true;
      this.log.opened();
      if (this.life.ending) this.log.closed(this.life.ending, this.cause);
      else {
        this.#pinger = Pinger.start(this, this.#transport!);
        this.#idleTimer = IdleTimer.start(this);
        this.#rateBucket = bucketFor(this.limits.rateLimit);
      }
    }
    this.#opening?.resolve();
    this.#opening = undefined;
    this.outbox.attach(this.#transport!);
  }

  received(data: Data, size: number = byteLength(data)): void {
    if (this.life.ending) return;
    if (size > this.limits.maxMessageBytes) return this.exceeded("maxMessageBytes");
    this.counters.messagesIn++;
    this.counters.bytesIn += size;
    this.#pinger?.heard();
    this.#idleTimer?.reset();
    if (this.#rateBucket && !this.subprotocolHooks?.isControl(data) && !this.#rateBucket.take()) {
      if (this.hooks.throttled(data)) return;
      const { messages, per } = this.limits.rateLimit!;
      return this.evict(1008, "Rate limit exceeded", `rateLimit: over ${messages} in ${per} ms`);
    }
    this.inbox.push(data, size);
  }

  ponged(): void {
    this.#pinger?.heard();
  }

  drained(): void {
    this.outbox.pump();
  }

  exceeded(option: "maxMessageBytes" | "pingInterval"): void {
    const limit = this.limits[option];
    if (option === "maxMessageBytes") {
      return this.evict(1009, "Message too big", `${option}: a message is over ${limit} bytes`);
    }
    if (!this.life.ending) this.cause = `${option}: no answer to a ping within ${limit} ms`;
    this.#finish({ code: 1006, reason: "No answer to a ping (pingInterval)" });
  }

  closed(code: number, reason: string): void {
    if (!this.life.ending) this.cause = undefined;
    this.#finish({ code, reason });
  }

  // What the responder, the queues and the timers report.

  upgraded(transport: Transport, denial?: Close): void {
    this.#responder = undefined;
    this.#transport = transport;
    this.#phase = "opening";
    if (!transport.opensAtOnce) this.#openWait = new OpenWait(() => this.#notOpened());
    if (!denial) return;
    this.#end(denial);
    this.outbox.drain();
  }

  upgradeFailed(error: unknown): void {
    this.log.error("could not upgrade", error);
    if (this.#phase !== "opening") return;
    this.#phase = "handshake";
    if (this.accepted) this.log.denied(500, "Internal Server Error");
    this.#finish(DENIED);
  }

  notUpgraded(close: Close): void {
    if (this.#phase === "handshake") this.#finish(close);
  }

  inboxChanged(by: number): void {
    this.counters.queuedBytes += by;
    const max = this.limits.maxInboxBytes;
    if (this.#paused) {
      if (this.inbox.bytes <= max / 2) this.#resume();
    } else if (by > 0 && this.inbox.bytes > max) {
      if (this.#transport!.pause) {
        this.#paused = true;
        this.#transport!.pause();
      } else if (this.inbox.length > 1) {
        this.evict(1013, "Too many unread messages", `maxInboxBytes: over ${max} bytes are unread`);
      }
    }
  }

  overflowed(cause: string): void {
    const slow = { code: 1013, reason: "Too slow to receive" };
    if (this.life.ending) {
      this.log.warn(`gave up sending before the close (${cause})`);
      // A client that misses messages must not be told that all went well.
      this.#sendClose(this.outbox.isEmpty ? this.life.ending : slow);
      return this.#finish(slow);
    }
    this.cause = cause;
    this.#end(slow);
    this.#sendClose(slow);
  }

  emptied(): void {
    this.#sendClose(this.life.ending!);
  }

  isBacklogged(period: number): boolean {
    return this.#paused || this.outbox.movedWithin(period);
  }

  // The steps of a connection's life.

  #accept(message: { subprotocol?: string; headers?: HeadersInit }): Promise<void> {
    this.#responder!.accept(message);
    this.accepted = true;
    const opened = handled((this.#opening = Promise.withResolvers()).promise);
    const released = this.hooks.accepting();
    return released ? handled(released.then(() => opened)) : opened;
  }

  #notOpened(): void {
    const cause = this.#transport!.whyNotOpen?.();
    this.#finish(cause ? NEVER_OPENED : LEFT, cause);
  }

  #requestClose(code: number | undefined, reason = ""): Promise<void> {
    const close = toClose(code ?? 1000, reason);
    if (!this.accepted) {
      const own = code === undefined ? undefined : close;
      this.deny(refusal(403, reason || "Forbidden"), this.cause, own);
    } else {
      if (!this.life.ending && this.#flush) this.context.run(this.#flush);
      if (!this.life.ending) {
        this.#end(close);
        this.outbox.drain();
      }
    }
    return this.life.closed.then(ignore);
  }

  #sendClose({ code, reason }: Close): void {
    this.outbox.clear(() => new WebSocketDisconnect(code, reason));
    if (this.#phase !== "open") return this.#finish({ code, reason });
    this.#phase = "closing";
    const { closeTimeout } = this.limits;
    this.#timer = after(closeTimeout, () => {
      this.abort(`closeTimeout: no answer to the close within ${closeTimeout} ms`);
    });
    this.#transport!.close(code, reason);
  }

  #end(close: Close): void {
    if (this.life.ending) return;
    if (this.#counted) this.log.closed(close, this.cause);
    this.outbox.sealed = true;
    this.#pinger?.stop();
    this.#idleTimer?.stop();
    // The answer to our close lies behind whatever the client has already sent.
    if (this.#paused) this.#resume();
    // A switch of context is dear, and only listeners can tell.
    if (this.life.hasListeners) this.context.run(() => this.life.end(close));
    else this.life.end(close);
    this.inbox.end(close);
  }

  #finish(close: Close, cause?: string): void {
    if (this.#phase === "closed") return;
    if (this.#phase === "opening" && this.accepted) this.log.abandoned(close, cause);
    this.#phase = "closed";
    clearTimeout(this.#timer);
    this.#openWait?.stop();
    this.#end(close);
    this.outbox.clear(() => this.life.disconnect());
    this.#opening?.reject(this.life.disconnect());
    this.#transport?.release();
    if (this.#counted) this.counters.connections--;
    this.life.finish(close);
  }

  #resume(): void {
    this.#paused = false;
    this.#pinger?.heard();
    this.#transport!.resume!();
  }
}
