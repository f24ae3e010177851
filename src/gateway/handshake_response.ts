import { ignore } from "../util/promises.ts";
import { toClose } from "./close.ts";
import { denial, RETRY_AFTER } from "./denial.ts";
import { checkAccept, type Refusal, refusal } from "./handshake.ts";
import type { Limits } from "./limits.ts";
import type { Close } from "./messages.ts";
import type { RequestLog } from "./request_log.ts";
import { ResponseWriter } from "./response_writer.ts";
import type { Handshake, Transport, TransportEvents } from "./transport.ts";

export const LEFT: Close = { code: 1006, reason: "The client left during the handshake" };
export const DENIED: Close = { code: 1006, reason: "The handshake was denied" };

/** What a responder needs from its session. */
export interface ResponderOwner extends TransportEvents {
  readonly limits: Limits;
  readonly log: RequestLog;
  readonly hooks: { expired(): void };
  readonly subprotocol: string | undefined;
  readonly cause: string | undefined;
  /** There is a socket. With `denial`, it is only there to carry that close. */
  upgraded(transport: Transport, denial?: Close): void;
  /** The engine has failed at an upgrade that it had put off. */
  upgradeFailed(error: unknown): void;
  /** There will be no socket. */
  notUpgraded(close: Close): void;
}

export interface ResponderInit {
  readonly subprotocols: readonly string[];
  /** Answers the request. */
  readonly respond: (response: Response | Promise<Response>) => void;
}

/** The answer to a handshake, given exactly once: an upgrade or a denial. */
export class HandshakeResponder {
  readonly #owner: ResponderOwner;
  readonly #handshake: Handshake;
  readonly #init: ResponderInit;
  #writer: ResponseWriter | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #unwatch: void | (() => void) = undefined;
  #given = false;

  constructor(owner: ResponderOwner, handshake: Handshake, init: ResponderInit) {
    this.#owner = owner;
    this.#handshake = handshake;
    this.#init = init;
  }

  /** Whether a denial has begun to come in messages. */
  get started(): boolean {
    return this.#writer !== undefined;
  }

  /** The application did not answer at once, so now time can run out and the client can leave. */
  wait(): void {
    if (this.#given) return;
    const { handshakeTimeout } = this.#owner.limits;
    if (handshakeTimeout !== Infinity) {
      this.#timer = setTimeout(() => this.#expire(), handshakeTimeout);
    }
    this.#unwatch = this.#handshake.watch?.(() => this.#abandon());
  }

  stopWaiting(): void {
    clearTimeout(this.#timer);
    this.#unwatch?.();
  }

  accept(message: { subprotocol?: string; headers?: HeadersInit }): void {
    const headers = checkAccept(this.#init.subprotocols, message);
    this.#owner.upgraded(this.#upgrade(message.subprotocol ?? this.#owner.subprotocol, headers));
  }

  start(message: { status: number; headers?: HeadersInit }): void {
    const owner = this.#owner;
    const { sendTimeout } = owner.limits;
    this.#writer = new ResponseWriter(message, {
      patience: sendTimeout,
      respond: (response, detail) => this.#refuse({ response, detail }, owner.cause),
      broken: (stalled) => {
        if (stalled) owner.log.warn(`gave up a denial (sendTimeout: unread for ${sendTimeout} ms)`);
        this.#writer!.abort();
        owner.notUpgraded(DENIED);
      },
    });
  }

  write({ body, moreBody = false }: { body?: Uint8Array; moreBody?: boolean }): Promise<void> {
    const written = this.#writer!.write(body, moreBody);
    if (!moreBody) this.#owner.notUpgraded(DENIED);
    return written;
  }

  /** Takes the place of a denial that has begun, or breaks it off if its head has gone out. */
  deny(refused: Refusal, cause: string | undefined, close?: Close): void {
    this.#writer?.abort();
    if (!this.#given) this.#refuse(refused, cause, close);
    this.#owner.notUpgraded(DENIED);
  }

  #refuse({ response, detail }: Refusal, cause: string | undefined, close?: Close): void {
    const owner = this.#owner;
    owner.log.denied(response.status, detail, cause);
    if (owner.limits.denyWith === "response") return this.#respond(response);
    let transport;
    try {
      // A browser that offered subprotocols fails the connection unless one is chosen.
      transport = this.#upgrade(owner.subprotocol ?? this.#init.subprotocols[0], undefined);
    } catch (error) {
      owner.log.error("could not upgrade in order to deny", error);
      return this.#respond(response);
    }
    response.body?.cancel().catch(ignore);
    owner.upgraded(transport, close ?? toClose(4000 + response.status, detail));
  }

  /** Once an engine has upgraded, any answer but its own can stop the whole server. */
  #upgrade(subprotocol: string | undefined, headers: Headers | undefined): Transport {
    const acceptance = { subprotocol, headers, limits: this.#owner.limits };
    const { transport, response } = this.#handshake.upgrade(acceptance, this.#owner);
    this.#respond(response instanceof Promise ? response.catch((e) => this.#failed(e)) : response);
    return transport;
  }

  #failed(error: unknown): Response {
    this.#owner.upgradeFailed(error);
    return denial(500, "Internal Server Error");
  }

  #respond(response: Response | Promise<Response>): void {
    this.#given = true;
    this.stopWaiting();
    this.#init.respond(response);
  }

  #expire(): void {
    const cause = `handshakeTimeout: no answer within ${this.#owner.limits.handshakeTimeout} ms`;
    this.deny(refusal(503, "The handshake took too long", RETRY_AFTER), cause);
    this.#owner.hooks.expired();
  }

  /** Nobody reads the response. The timer stays, for a dependency that never returns. */
  #abandon(): void {
    if (this.#given) return;
    this.#given = true;
    this.#writer?.abort();
    this.#init.respond(new Response(null, { status: 400 }));
    this.#owner.log.abandoned(LEFT);
    this.#owner.notUpgraded(LEFT);
  }
}
