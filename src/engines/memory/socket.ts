/** An engine with no network: the other end is code in the same process. */

import type { Data, Frame } from "../../gateway/frame.ts";
import { Inbox } from "../../gateway/inbox.ts";
import type { Close } from "../../gateway/messages.ts";
import type { Acceptance, Transport, TransportEvents, Upgrade } from "../../gateway/transport.ts";

/** What the client can leave unread before the server feels it, as with a kernel's buffers. */
const WINDOW_BYTES = 1024 * 1024;

/** Both ends of a socket. The gateway uses it as a transport, and the client uses the rest. */
export class MemorySocket implements Transport {
  /** What the server has sent. */
  readonly inbox: Inbox = new Inbox(this);
  /** Resolves with the close as the client sees it. */
  readonly closed: Promise<Close>;
  readonly #resolveClosed: (close: Close) => void;
  #events: TransportEvents | undefined;
  #ending: Close | undefined;

  constructor() {
    const { promise, resolve } = Promise.withResolvers<Close>();
    this.closed = promise;
    this.#resolveClosed = resolve;
  }

  get ending(): Close | undefined {
    return this.#ending;
  }

  upgrade({ subprotocol, headers }: Acceptance, events: TransportEvents): Upgrade {
    this.#events = events;
    const response = new Response(null, { status: 101, headers });
    if (subprotocol !== undefined) response.headers.set("sec-websocket-protocol", subprotocol);
    queueMicrotask(() => events.opened());
    return { transport: this, response };
  }

  /** The client sends. */
  deliver(data: Data): void {
    this.#events!.received(onWire(data));
  }

  /** The client closes, or with 1006 vanishes. */
  hangUp(close: Close): void {
    this.#end(close);
    this.#events!.closed(close.code, close.reason);
  }

  readonly stepwise = true;

  get buffered(): number {
    return Math.max(0, this.inbox.bytes - WINDOW_BYTES);
  }

  send({ data, size }: Frame): void {
    this.inbox.push(onWire(data), size);
  }

  close(code: number, reason: string): void {
    this.#end({ code, reason });
    queueMicrotask(() => this.#events!.closed(code, reason));
  }

  release(): void {
    this.#end({ code: 1006, reason: "" });
  }

  inboxChanged(by: number): void {
    const wasFull = by < 0 && this.inbox.bytes - by > WINDOW_BYTES;
    if (wasFull) queueMicrotask(() => this.#events!.drained());
  }

  #end(close: Close): void {
    this.#ending ??= close;
    this.inbox.end(this.#ending);
    this.#resolveClosed(this.#ending);
  }
}

/** What the other end of a real socket would get: a copy, and no lone surrogate. */
function onWire(data: Data): Data {
  return typeof data === "string" ? data.toWellFormed() : new Uint8Array(data);
}
