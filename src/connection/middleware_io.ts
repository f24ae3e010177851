import { ConnectionContext } from "../gateway/context.ts";
import { stateError, WebSocketDisconnect } from "../gateway/errors.ts";
import { byteLength, type Frame } from "../gateway/frame.ts";
import { DENIED } from "../gateway/handshake_response.ts";
import { Inbox, type Waiter } from "../gateway/inbox.ts";
import { Lifetime } from "../gateway/lifetime.ts";
import { DEFAULT_LIMITS, type Limits, MESSAGE_OVERHEAD } from "../gateway/limits.ts";
import type { OutgoingMessage, Receive, Send } from "../gateway/messages.ts";
import type { Session } from "../gateway/session.ts";
import { Counters } from "../gateway/stats.ts";
import type { SubprotocolHooks } from "../gateway/subprotocol.ts";
import { Log } from "../util/log.ts";
import { handled, watched } from "../util/promises.ts";
import { Queue } from "../util/queue.ts";
import { show } from "../util/show.ts";
import type { ConnectionIO, FrameSink, RawConnection } from "./io.ts";

/** An inbox that fills itself one message at a time, when somebody waits. */
class PullInbox extends Inbox {
  readonly #pull: () => Promise<void>;
  #pulling = false;
  #failure: { error: unknown } | undefined;

  constructor(pull: () => Promise<void>) {
    super();
    this.#pull = pull;
  }

  /** A pull outlives a read that timed out, and its message is kept for the next. */
  override wait(waiter: Waiter): void {
    super.wait(waiter);
    if (!this.#pulling) this.#fill();
  }

  async #fill(): Promise<void> {
    this.#pulling = true;
    try {
      while (this.waiter) await this.#pull();
    } catch (error) {
      if (this.waiter) this.waiter.fail(error);
      else this.#failure = { error };
    }
    this.#pulling = false;
  }

  override take(): ReturnType<Inbox["take"]> {
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) throw failure.error;
    return super.take();
  }
}

interface QueuedMessage {
  readonly message: OutgoingMessage;
  readonly size: number;
  readonly sent: PromiseWithResolvers<void>;
}

/**
 * Runs a connection over any `receive` and `send`. Without a session, it learns of the end from them.
 *
 * Middleware may take its time, so a message waits until the one before it has got through.
 */
export class MiddlewareIO implements ConnectionIO {
  readonly life: Lifetime;
  readonly inbox: Inbox = new PullInbox(() => this.context.ensure(() => this.#pull()));
  readonly outbox: FrameSink = this;
  readonly limits: Limits;
  readonly log: RawConnection["log"];
  readonly context: ConnectionContext;
  readonly counters: Counters;
  readonly accepted: boolean;
  readonly #session: Session | undefined;
  readonly #receive: Receive;
  readonly #send: Send;
  /** Holds sends back until `websocket.connect` has come. */
  #connecting: Promise<void> | undefined;
  readonly #queue = new Queue<QueuedMessage>();
  #queuedBytes = 0;
  /** Set while the queue is being worked off. */
  #busy: PromiseWithResolvers<void> | undefined;
  #flush: (() => void) | undefined;

  constructor(session: Session | undefined, receive: Receive, send: Send) {
    this.life = session?.life ?? new Lifetime();
    this.limits = session?.limits ?? DEFAULT_LIMITS;
    this.log = session?.log ?? new Log();
    this.context = session?.context ?? new ConnectionContext();
    if (!session) this.context.own(() => this.context.keep());
    this.counters = session?.counters ?? new Counters();
    this.accepted = session?.accepted ?? false;
    this.#session = session;
    this.#receive = receive;
    this.#send = send;
  }

  takeConnect(): Promise<void> | undefined {
    if (this.#session?.connectSeen) return undefined;
    return this.#connecting = handled(
      this.context.ensure(this.#receive).then(({ type }) => {
        if (type !== "websocket.connect") throw unexpected(type, "CONNECTING", "websocket.connect");
        this.#connecting = undefined;
      }),
    );
  }

  dispatch(message: OutgoingMessage, size = 0): Promise<void> {
    if (message.type === "websocket.close" && !this.life.ending) this.#flush?.();
    const sent = Promise.withResolvers<void>();
    this.#queue.push({ message, size: size + MESSAGE_OVERHEAD, sent });
    this.#queuedBytes += size + MESSAGE_OVERHEAD;
    const max = this.limits.maxOutboxBytes;
    if (!this.#busy) this.context.ensure(() => this.#work());
    else if (this.#queuedBytes > max && this.#queue.length > 1) {
      const cause = `maxOutboxBytes: more than ${max} bytes wait for middleware`;
      this.#session?.evict(1013, "Too slow to receive", cause);
    }
    return watched(sent.promise, (error) => {
      if (error instanceof WebSocketDisconnect) return;
      this.log.error("middleware failed on a message that nobody awaited", error);
      this.evict(1011, "Internal error", "handler: middleware failed to send");
    });
  }

  write({ data, size }: Frame): Promise<void> {
    const type = "websocket.send";
    // Middleware may hold the message for a while, and the caller is free to reuse its bytes.
    const message = typeof data === "string"
      ? { type, text: data } as const
      : { type, bytes: new Uint8Array(data) } as const;
    return this.dispatch(message, size);
  }

  post(frame: Frame): void {
    if (!this.life.ending) this.write(frame);
  }

  onEnd(listener: () => void): () => void {
    return this.life.onEnd(listener);
  }

  evict(code: number, reason: string, cause: string): void {
    if (this.#session) this.#session.evict(code, reason, cause);
    else if (!this.life.ending) this.dispatch({ type: "websocket.close", code, reason });
  }

  useSubprotocol(hooks: SubprotocolHooks): void {
    this.#session?.useSubprotocol(hooks);
  }

  beforeClose(flush: () => void): void {
    this.#flush = flush;
    this.#session?.beforeClose(flush);
  }

  passedOn(): Promise<void> | undefined {
    if (!this.life.ending) this.#flush?.();
    return this.#busy?.promise;
  }

  async #work(): Promise<void> {
    const busy = this.#busy = Promise.withResolvers();
    for (let first = true; this.#queue.length > 0; first = false) {
      const { message, size, sent } = this.#queue.shift()!;
      this.#queuedBytes -= size;
      const before = this.#session?.sends;
      // This loop runs in the context of the first message's sender, such as one call's span.
      const passed = first
        ? this.#forward(message)
        : this.context.run(() => this.#forward(message));
      const settled = passed.then(sent.resolve, sent.reject);
      if (this.#session?.sends !== before) continue;
      // A close resolves only when the client answers, but it is through once the end has begun.
      await new Promise<void>((resolve) =>
        settled.then(this.life.onEnd(resolve)).then(() => resolve())
      );
    }
    this.#busy = undefined;
    busy.resolve();
  }

  async #forward(message: OutgoingMessage): Promise<void> {
    try {
      if (this.#connecting) await this.#connecting;
      if (this.life.ending && message.type !== "websocket.close") throw this.life.disconnect();
      await this.#send(message);
    } catch (error) {
      if (!this.#session && error instanceof WebSocketDisconnect) this.life.finish(error);
      throw error;
    }
    if (this.#session) return;
    if (message.type === "websocket.close") {
      this.life.finish({ code: message.code ?? 1000, reason: message.reason ?? "" });
    } else if (message.type === "websocket.http.response.body" && !message.moreBody) {
      this.life.finish(DENIED);
    }
  }

  async #pull(): Promise<void> {
    await this.#connecting;
    const message = await this.#receive();
    if (message.type === "websocket.receive") {
      const data = message.text ?? message.bytes;
      this.inbox.push(data, byteLength(data));
    } else if (message.type === "websocket.disconnect") {
      const close = { code: message.code, reason: message.reason ?? "" };
      if (!this.#session) this.life.finish(close);
      this.inbox.end(close);
    } else if (message.type !== "websocket.connect" || !this.#session) {
      throw unexpected(message.type, "CONNECTED", "websocket.receive or websocket.disconnect");
    }
  }
}

function unexpected(type: string, state: string, expected: string): Error {
  return stateError(`receive ${show(type)}`, `the client is ${state}`, `expected ${expected}`);
}
