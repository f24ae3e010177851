import { Listeners, type ListenOptions, onAbort } from "../util/listeners.ts";
import { onlyKnown, positive } from "../util/options.ts";
import { after, type Timer } from "../util/timers.ts";

/** Where a client stands. Once `"closed"`, only `reconnect()` changes that. */
export type Status = "connecting" | "open" | "reconnecting" | "closed";

/** How a connection ended. The code is 1006 if the link dropped or went silent. */
export interface Close {
  /** The WebSocket close code. */
  readonly code: number;
  /** The text that came with it, or what the client saw go wrong. */
  readonly reason: string;
}

/** A URL, or a function that is asked for one on every attempt. A page may give a relative one. */
export type Target = string | URL | (() => string | URL | Promise<string | URL>);

/** @internal The part of `WebSocket` that is used, loose enough for every runtime's typings. */
export interface SocketLike {
  binaryType: string;
  readonly readyState: number;
  // deno-lint-ignore no-explicit-any
  addEventListener(type: string, listener: (event: any) => void): void;
  send(data: string | Uint8Array<ArrayBuffer>): void;
  close(code?: number, reason?: string): void;
}

/** Options of a {@linkcode ReconnectingSocket}. Durations are milliseconds. */
export interface SocketOptions {
  /** Subprotocols to offer. */
  readonly protocols?: readonly string[];
  /** A token for a route that uses `bearerToken()`. A function is asked again on every attempt. */
  readonly token?: string | (() => string | Promise<string>);
  /** The longest wait before the first retry. It doubles with each failure. Default 500. */
  readonly minDelay?: number;
  /** Where the doubling stops. Default 15,000. */
  readonly maxDelay?: number;
  /** How long an attempt may take, the URL and token functions included. Default 10,000. */
  readonly connectTimeout?: number;
  /** Sends `message` on a silent link, and reconnects if nothing at all comes back. */
  readonly heartbeat?: {
    /** Something that the server answers. */
    readonly message: string;
    /** How often to check for silence. Default 15,000. */
    readonly interval?: number;
    /** How long to wait for a sign of life. Default 10,000. */
    readonly timeout?: number;
  };
  /** Overrules whether a close is followed by a retry; `undefined` keeps the default. */
  readonly shouldRetry?: (close: Close) => boolean | undefined;
  /** Hears of failures that have no caller to reject. Default `console.error`. */
  readonly onError?: (error: unknown) => void;
  /** Closes for good when it aborts. */
  readonly signal?: AbortSignal;
  /** The class to use where there is no global one, as in Node 20. */
  readonly WebSocket?: new (url: string, protocols: string[]) => SocketLike;
}

export const SOCKET_OPTIONS: string[] = [
  "protocols",
  "token",
  "minDelay",
  "maxDelay",
  "connectTimeout",
  "heartbeat",
  "shouldRetry",
  "onError",
  "signal",
  "WebSocket",
];

/** A connection that lasts this long has worked, so the backoff starts over. */
const STABLE_AFTER = 5000;

/** For the typed client: gives the connection up as if its link had dropped. */
export let dropLink: (socket: ReconnectingSocket, reason: string) => void;

/** For the typed client: what `closed` last resolved with. */
export let lastClose: (socket: ReconnectingSocket) => Close | undefined;

/**
 * A WebSocket that comes back by itself, for any route. It neither queues nor replays messages.
 *
 * @example
 * ```ts
 * import { ReconnectingSocket } from "@hawser/hawser/client";
 *
 * async function watchPrices(signal: AbortSignal) {
 *   const socket = new ReconnectingSocket("wss://example.com/prices", { signal });
 *   socket.onStatus((status) => status === "open" && socket.send("subscribe"));
 *   socket.onMessage((data) => console.log(data));
 *   await socket.closed;
 * }
 * ```
 */
export class ReconnectingSocket implements AsyncDisposable {
  readonly #target: Target;
  readonly #options: SocketOptions;
  readonly #report: (error: unknown) => void;
  readonly #statuses: Listeners<Status>;
  readonly #messages: Listeners<string | Uint8Array>;
  readonly #minDelay: number;
  readonly #maxDelay: number;
  readonly #connectTimeout: number;
  readonly #interval: number;
  readonly #patience: number;
  #status: Status = "connecting";
  #socket: SocketLike | undefined;
  /** Counts attempts, so that whatever an abandoned one reports late is ignored. */
  #attempt = 0;
  #failures = 0;
  #openedAt = Infinity;
  #heard = false;
  /** The only timer: the backoff, the connect timeout or the heartbeat, as the status has it. */
  #timer: Timer;
  #closed!: Promise<Close>;
  #lastClose: Close | undefined;
  #resolve!: (close: Close) => void;
  #forgetSignal: (() => void) | undefined;

  static {
    dropLink = (socket, reason) => socket.#lost(1006, reason);
    lastClose = (socket) => socket.#lastClose;
  }

  /** Starts to connect. */
  constructor(target: Target, options: SocketOptions = {}) {
    onlyKnown(options, SOCKET_OPTIONS);
    onlyKnown(options.heartbeat ?? {}, ["message", "interval", "timeout"]);
    this.#minDelay = positive("minDelay", options.minDelay ?? 500);
    this.#maxDelay = positive("maxDelay", options.maxDelay ?? 15_000);
    this.#connectTimeout = positive("connectTimeout", options.connectTimeout ?? 10_000);
    this.#interval = positive("heartbeat.interval", options.heartbeat?.interval ?? 15_000);
    this.#patience = positive("heartbeat.timeout", options.heartbeat?.timeout ?? 10_000);
    if (!(options.WebSocket ?? globalThis.WebSocket)) {
      throw new TypeError('This runtime has no WebSocket: pass the option "WebSocket"');
    }
    this.#target = typeof target === "function" ? target : resolve(target);
    this.#options = options;
    this.#report = options.onError ?? console.error;
    this.#statuses = new Listeners(this.#report);
    this.#messages = new Listeners(this.#report);
    this.#start();
  }

  /** Resolves once the socket has stopped trying. Never rejects. */
  get closed(): Promise<Close> {
    return this.#closed;
  }

  /** Where the socket stands now. */
  get status(): Status {
    return this.#status;
  }

  /** Calls `listener` on each change of status. Returns the way to stop. */
  onStatus(listener: (status: Status) => unknown, options?: ListenOptions): () => void {
    return this.#statuses.add(listener, options);
  }

  /** Calls `listener` with each message, heartbeat answers included. Returns the way to stop. */
  onMessage(listener: (data: string | Uint8Array) => unknown, options?: ListenOptions): () => void {
    return this.#messages.add(listener, options);
  }

  /** Sends a message. Throws unless the status is `"open"`. */
  send(data: string | Uint8Array<ArrayBuffer>): void {
    if (this.#status !== "open") throw new Error(`Cannot send while ${this.#status}`);
    this.#socket!.send(data);
  }

  /**
   * Makes a new connection now, with a fresh URL and token. That also opens a socket that has
   * closed, unless its `signal` has aborted.
   */
  reconnect(): void {
    if (this.#options.signal?.aborted) return;
    this.#failures = 0;
    if (this.#status === "closed") this.#start();
    else this.#connect();
    if (this.#status !== "connecting") this.#setStatus("reconnecting");
  }

  /** Closes for good, whatever the status. Browsers allow the codes 1000 and 3000 to 4999. */
  close(code = 1000, reason = ""): void {
    if (this.#status === "closed") return;
    this.#socket?.close(code, reason);
    this.#abandon();
    globalThis.removeEventListener?.("online", this.#online);
    this.#forgetSignal?.();
    this.#resolve(this.#lastClose = { code, reason });
    this.#setStatus("closed");
  }

  /** Closes for good. */
  [Symbol.asyncDispose](): Promise<void> {
    return Promise.resolve(this.close());
  }

  #start(): void {
    this.#closed = new Promise((resolve) => this.#resolve = resolve);
    globalThis.addEventListener?.("online", this.#online);
    this.#connect();
    this.#forgetSignal = onAbort(this.#options.signal, () => this.close());
  }

  async #connect(): Promise<void> {
    const attempt = this.#abandon();
    const current = () => attempt === this.#attempt;
    const { token, protocols = [], WebSocket = globalThis.WebSocket } = this.#options;
    this.#wait(this.#connectTimeout, () => this.#lost(1006, "Connect timeout"));
    try {
      const url = resolve(await ask(this.#target));
      const offer = [...protocols];
      const bearer = token && await ask(token);
      // Proxies log URLs, so the query is only for a token that a subprotocol cannot hold.
      if (bearer && /^[\w!#$%&'*+.^`|~-]+$/.test(bearer)) offer.push("bearer", bearer);
      else if (bearer) url.searchParams.set("access_token", bearer);
      if (!current()) return;
      const socket: SocketLike = this.#socket = new WebSocket(url.href, offer);
      socket.binaryType = "arraybuffer";
      socket.addEventListener("open", () => {
        if (!current()) return;
        this.#openedAt = Date.now();
        this.#beat();
        this.#setStatus("open");
      });
      socket.addEventListener("message", ({ data }) => {
        if (!current()) return;
        this.#heard = true;
        this.#messages.emit(typeof data === "string" ? data : new Uint8Array(data));
      });
      // Deno reports a dropped link as code 0.
      socket.addEventListener("close", (e) => current() && this.#lost(e.code || 1006, e.reason));
      // Node's own WebSocket sends no close event after a failed handshake.
      socket.addEventListener("error", () => {
        if (current() && this.#status !== "open") this.#lost(1006, "Cannot connect");
      });
    } catch (error) {
      if (!current()) return;
      this.#lost(1006, "Cannot connect");
      this.#report(error);
    }
  }

  #beat(): void {
    this.#heard = false;
    if (!this.#options.heartbeat) return clearTimeout(this.#timer);
    this.#wait(this.#interval, () => this.#heard ? this.#beat() : this.#probe());
  }

  #probe(): void {
    this.#heard = false;
    this.send(this.#options.heartbeat!.message);
    this.#wait(this.#patience, () => this.#heard ? this.#beat() : this.#lost(1006, "Silent link"));
  }

  /** The network has changed: stop waiting, or find out whether the link has survived. */
  readonly #online = (): void => {
    this.#failures = 0;
    if (this.#status !== "open") this.#connect();
    else if (this.#options.heartbeat) this.#probe();
  };

  #lost(code: number, reason: string): void {
    if (Date.now() - this.#openedAt > STABLE_AFTER) this.#failures = 0;
    const attempt = this.#abandon();
    const retries = this.#retries({ code, reason });
    // `shouldRetry` may have closed it, or reconnected.
    if (attempt !== this.#attempt) return;
    if (!retries) return this.close(code, reason);
    const ceiling = Math.min(this.#minDelay * 2 ** this.#failures++, this.#maxDelay);
    this.#wait(ceiling * (1 + Math.random()) / 2, () => this.#connect());
    this.#setStatus("reconnecting");
  }

  #retries(close: Close): boolean {
    const { shouldRetry, token } = this.#options;
    const renewable = typeof token === "function" || typeof this.#target === "function";
    const usual = isTransient(close.code, renewable);
    try {
      return shouldRetry?.(close) ?? usual;
    } catch (error) {
      this.#report(error);
      return usual;
    }
  }

  /** Lets go of the attempt in hand, and returns the number of the next. */
  #abandon(): number {
    const socket = this.#socket;
    this.#attempt++;
    this.#socket = undefined;
    this.#openedAt = Infinity;
    clearTimeout(this.#timer);
    if (socket && socket.readyState < 2) socket.close();
    return this.#attempt;
  }

  #wait(delay: number, then: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = after(delay, then);
  }

  #setStatus(status: Status): void {
    if (status !== this.#status) this.#statuses.emit(this.#status = status);
  }
}

/** Whether the same attempt might go better later. Codes from 4400 are denials: 4000 + status. */
function isTransient(code: number, renewable: boolean): boolean {
  if (code === 4401) return renewable;
  if (code >= 4400 && code < 4500) return code === 4408 || code === 4429;
  return ![1000, 1002, 1003, 1007, 1008].includes(code);
}

function ask<T extends string | URL>(source: T | (() => T | Promise<T>)): T | Promise<T> {
  return typeof source === "function" ? source() : source;
}

function resolve(target: string | URL): URL {
  const url = new URL(target, globalThis.location?.href);
  url.protocol = url.protocol.replace("http", "ws");
  url.hash = "";
  if (!/^wss?:$/.test(url.protocol)) throw new TypeError(`Cannot connect to a ${url.protocol} URL`);
  return url;
}
