import { DONE, handled, ignore } from "../util/promises.ts";
import { show } from "../util/show.ts";
import { detailOf, titleOf } from "./denial.ts";
import { WebSocketDisconnect } from "./errors.ts";
import { checkHeaders } from "./handshake.ts";
import type { Lifetime } from "./lifetime.ts";
import type { Send } from "./messages.ts";

/** A body that is complete at once, and no longer than this, goes out with a length. */
const WHOLE_BODY_BYTES = 64 * 1024;

/** Sends `response` as messages. If the connection ends first, its body is cancelled. */
export async function sendResponse(response: Response, send: Send, life: Lifetime): Promise<void> {
  const { status, headers } = response;
  const reader = response.body?.getReader();
  life.onEnd(() => reader?.cancel(life.disconnect()).catch(ignore));
  try {
    await send({ type: "websocket.http.response.start", status, headers });
    for (let next = await reader?.read(); next && !next.done; next = await reader!.read()) {
      await send({ type: "websocket.http.response.body", body: next.value, moreBody: true });
    }
    await send({ type: "websocket.http.response.body" });
  } catch (error) {
    reader?.cancel(error).catch(ignore);
    throw error;
  }
}

/** Where a `ResponseWriter` delivers. */
export interface ResponseTarget {
  respond(response: Response, detail: string): void;
  /** The client has left before the end of the body, or has not read for `patience`. */
  broken(stalled: boolean): void;
  readonly patience: number;
}

/** The reverse: builds a `Response` from those messages, streaming it if the body takes time. */
export class ResponseWriter {
  readonly #status: number;
  readonly #headers: Headers;
  readonly #target: ResponseTarget;
  /** First for the start of streaming, then for a client that does not read. */
  #timer: ReturnType<typeof setTimeout>;
  #chunks: Uint8Array[] = [];
  #size = 0;
  #stream: ReadableStreamDefaultController<Uint8Array> | undefined;
  #room: PromiseWithResolvers<void> | undefined;
  #over = false;

  constructor(
    start: { status: number; headers?: HeadersInit },
    target: ResponseTarget,
  ) {
    if (!Number.isInteger(start.status) || start.status < 200 || start.status > 599) {
      throw new RangeError(`Cannot respond with status ${show(start.status)}: use 200 to 599`);
    }
    this.#status = start.status;
    this.#headers = checkHeaders(new Headers(start.headers));
    this.#target = target;
    this.#timer = setTimeout(() => this.#startStream());
  }

  /** Adds to the body. It waits while the client is behind. */
  write(chunk: Uint8Array | undefined, more: boolean): Promise<void> {
    if (chunk !== undefined && !(chunk instanceof Uint8Array)) {
      throw new TypeError(`Cannot send ${show(chunk)} as a body: expected a Uint8Array`);
    }
    if (this.#over) return handled(Promise.reject(new WebSocketDisconnect(1006)));
    if (chunk?.length) {
      if (this.#stream) this.#stream.enqueue(new Uint8Array(chunk));
      else this.#chunks.push(new Uint8Array(chunk));
      this.#size += chunk.length;
    }
    if (!more) this.#end();
    else if (!this.#stream && this.#size > WHOLE_BODY_BYTES) this.#startStream();
    if (this.#over || !this.#stream || this.#stream.desiredSize! > 0) return DONE;
    const { patience, broken } = this.#target;
    if (!this.#room && patience !== Infinity) this.#timer = setTimeout(broken, patience, true);
    return (this.#room ??= Promise.withResolvers()).promise;
  }

  /** Gives up. If the head has gone out, the body is broken off. */
  abort(): void {
    if (!this.#over) this.#stream?.error(new Error("The response ended before its body did"));
    this.#stop();
  }

  #end(): void {
    this.#stop();
    if (this.#stream) return this.#stream.close();
    const body = new Uint8Array(this.#size);
    this.#chunks.reduce((at, chunk) => (body.set(chunk, at), at + chunk.length), 0);
    this.#answer(body, detailOf(this.#status, this.#headers, body));
  }

  #startStream(): void {
    clearTimeout(this.#timer);
    const body = new ReadableStream<Uint8Array>({
      start: (controller) => {
        this.#stream = controller;
        for (const chunk of this.#chunks.splice(0)) controller.enqueue(chunk);
      },
      pull: () => this.#wake(),
      cancel: () => {
        this.#stop();
        this.#target.broken(false);
      },
    });
    this.#answer(body, titleOf(this.#status));
  }

  #answer(body: Uint8Array<ArrayBuffer> | ReadableStream<Uint8Array>, detail: string): void {
    const bodiless = [204, 205, 304].includes(this.#status);
    if (bodiless) this.#stop();
    const init = { status: this.#status, headers: this.#headers };
    this.#target.respond(new Response(bodiless ? null : body, init), detail);
  }

  #stop(): void {
    this.#over = true;
    this.#wake();
  }

  #wake(): void {
    clearTimeout(this.#timer);
    this.#room?.resolve();
    this.#room = undefined;
  }
}
