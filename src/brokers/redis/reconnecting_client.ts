import { ErrorReply } from "@redis/client";
import { BrokerError } from "../errors.ts";
import { type Client, describe, newClient } from "./client.ts";
import type { Settings } from "./settings.ts";

/** The most that may wait for Redis's answer. Beyond it, commands are refused. */
const MAX_PENDING_BYTES = 64 * 1024 * 1024;
const COMMAND_OVERHEAD = 256;
const MIN_RETRY_DELAY = 25;
const MAX_RETRY_DELAY = 500;
/** Silence is counted in beats, so that a stall of this process is not blamed on Redis. */
const BEATS = 4;
const LOG_INTERVAL = 10_000;

export interface ClientEvents {
  /** Runs on each new connection, before any command that was waiting for it. */
  up(client: Client, first: boolean): void;
  /** The server has become a replica. */
  demoted?(): void;
}

/**
 * One connection to Redis, made on first use and again whenever it is lost. A command is sent at
 * most once, and either gets its answer or rejects with `BrokerError` within about `timeout`.
 */
export class ReconnectingClient {
  readonly #settings: Settings;
  readonly #purpose: string;
  readonly #events: ClientEvents;
  #connection: { client: Client; abort: AbortController } | undefined;
  #up = false;
  /** Commands that wait for the connection being made. */
  #waiting: (() => void)[] = [];
  /** Why the last connection ended, until there is a new one. */
  #failure: string | undefined;
  #connections = 0;
  #failures = 0;
  #upSince = 0;
  #retry: ReturnType<typeof setTimeout> | undefined;
  #silenceTimer: ReturnType<typeof setInterval> | undefined;
  #silentBeats = 0;
  #pendingBytes = 0;
  #logged = { text: "", at: 0 };
  #closed = false;

  constructor(settings: Settings, purpose: string, events: ClientEvents) {
    this.#settings = settings;
    this.#purpose = purpose;
    this.#events = events;
  }

  get up(): boolean {
    return this.#up;
  }

  /** Whether a command would be tried, rather than refused at once. */
  get hopeful(): boolean {
    return this.#connection !== undefined;
  }

  /** Commands go out in the order of these calls. `action` completes "Cannot …". */
  call<T>(action: string, command: (client: Client) => Promise<T>, size = 0): Promise<T> {
    if (!this.#connection && !this.#failure) this.#connect();
    const connection = this.#connection;
    if (!connection) return Promise.reject(this.#down(action));
    const cost = size + COMMAND_OVERHEAD;
    if (this.#pendingBytes > MAX_PENDING_BYTES) {
      return Promise.reject(this.#refused(action, "is too far behind with its answers"));
    }
    this.#pendingBytes += cost;
    const send = () =>
      connection === this.#connection ? command(connection.client) : Promise.reject();
    const answer = this.#up
      ? Promise.try(send)
      : new Promise<T>((resolve) => this.#waiting.push(() => resolve(Promise.try(send))));
    return answer.then((value) => {
      this.#pendingBytes -= cost;
      this.heard();
      return value;
    }, (error) => {
      this.#pendingBytes -= cost;
      const text = describe(error, this.#settings);
      if (connection !== this.#connection) throw this.#down(action);
      if (error instanceof ErrorReply && !text.includes("READONLY")) {
        this.heard();
        throw this.#refused(action, `refused: ${text}`);
      }
      // After a failover the old primary is read-only, and its name may lead to the new one.
      this.#drop(text);
      if (error instanceof ErrorReply) this.#events.demoted?.();
      throw this.#down(action);
    });
  }

  /** Gives the connection up, and makes another. */
  reconnect(why: string): void {
    if (this.#connection && !this.#closed) this.#drop(why);
  }

  /** Redis has shown that it is alive. */
  heard(): void {
    this.#silentBeats = 0;
  }

  /** Resolves once all that Redis had sent on this connection has been handled, or is lost. */
  async flush(): Promise<void> {
    if (this.#up) await this.call("ping", (client) => client.ping()).catch(() => {});
  }

  /** Lets the commands under way finish. */
  async close(): Promise<void> {
    if (this.#connection && this.#pendingBytes > 0) {
      await this.call("close", (client) => client.ping()).catch(() => {});
    }
    this.#closed = true;
    clearTimeout(this.#retry);
    this.#drop("the hub is closed");
    // The client writes from an immediate, which must have run before the caller counts leaks.
    await new Promise((resolve) => setTimeout(resolve));
  }

  #connect(): void {
    const abort = new AbortController();
    const client = newClient(this.#settings, abort.signal);
    const connection = this.#connection = { client, abort };
    const fail = (error: unknown) => {
      if (connection === this.#connection) this.#drop(describe(error, this.#settings));
    };
    const { timeout } = this.#settings;
    this.heard();
    this.#silenceTimer = setInterval(() => {
      if (this.#up && this.#pendingBytes === 0) this.heard();
      else if (++this.#silentBeats > BEATS) this.#drop(`no answer within timeout (${timeout} ms)`);
    }, timeout / BEATS);
    client.on("error", fail);
    // A Redis that is still loading its data accepts the connection, but refuses a ping.
    client.connect().then(() => client.ping()).then(() => {
      if (connection !== this.#connection) return;
      if (this.#failure) this.#log("is back");
      this.#up = true;
      this.#failure = undefined;
      this.#upSince = performance.now();
      this.heard();
      this.#events.up(client, this.#connections++ === 0);
      for (const send of this.#waiting.splice(0)) send();
    }, fail);
  }

  #drop(failure: string): void {
    const connection = this.#connection;
    // Only a connection that lasted earns an immediate retry, so that nothing here can spin.
    if (this.#up && performance.now() - this.#upSince > MIN_RETRY_DELAY) this.#failures = 0;
    this.#connection = undefined;
    this.#up = false;
    this.#failure = failure;
    clearInterval(this.#silenceTimer);
    connection?.client.destroy();
    // The client cannot destroy a socket that is still connecting.
    connection?.abort.abort();
    for (const send of this.#waiting.splice(0)) send();
    if (this.#closed) return;
    this.#log(`is unreachable: ${failure}`);
    const delay = Math.min(MIN_RETRY_DELAY * 2 ** this.#failures, MAX_RETRY_DELAY) *
      (1 - Math.random() / 2);
    if (this.#failures++ === 0) this.#connect();
    else this.#retry = setTimeout(() => this.#connect(), delay);
  }

  #down(action: string): BrokerError {
    const why = this.#failure ?? "the connection was lost";
    if (this.#closed) return new BrokerError(`Cannot ${action}: ${why}`);
    return new BrokerError(
      `Cannot ${action}: Redis at ${this.#settings.address} is unreachable: ${why}`,
    );
  }

  #refused(action: string, what: string): BrokerError {
    this.#log(what);
    return new BrokerError(`Cannot ${action}: Redis at ${this.#settings.address} ${what}`);
  }

  #log(text: string): void {
    const at = performance.now();
    if (text === this.#logged.text && at - this.#logged.at < LOG_INTERVAL) return;
    this.#logged = { text, at };
    this.#settings.log.warn(`Redis at ${this.#settings.address} (${this.#purpose}) ${text}`);
  }
}
