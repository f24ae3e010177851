import { ErrorReply } from "@redis/client";
import { detached } from "../../gateway/context.ts";
import { DONE, ignore } from "../../util/promises.ts";
import { after, type Timer } from "../../util/timers.ts";
import { BrokerError } from "../errors.ts";
import { type Client, describe } from "./client.ts";
import { type Connection, Unusable } from "./dial.ts";
import type { Settings } from "./settings.ts";
import { SilenceTimer } from "./silence.ts";

const MIN_RETRY_DELAY = 25;
const MAX_RETRY_DELAY = 500;
const MAX_CHECK_INTERVAL = 1000;
const LOG_INTERVAL = 10_000;
const MAX_LOG_LINES = 10;

export const HUB_CLOSED = "the hub is closed";

/** What a client connects to. */
export interface Target {
  /** Starts a sentence, as in "Redis at localhost:6379". */
  readonly name: string;
  open(signal: AbortSignal): Promise<Connection>;
  /** Runs about once a second. It rejects with `Unusable` if the server will no longer do. */
  check(connection: Connection): Promise<void>;
  /** A connection has ended or could not be made, so the target may have moved. */
  failed?(): void;
}

export interface ClientEvents {
  /** Runs on each new connection, before any command that was waiting for it. */
  up?(connection: Connection, first: boolean): void;
  /** A connection that was up has ended. */
  down?(): void;
  /** Runs after each of the target's checks, and may reject likewise. */
  check?(connection: Connection): Promise<void>;
  /** The server has become a replica. */
  demoted?(): void;
}

/** One connection, from the start of the attempt to make it. */
interface Attempt {
  readonly abort: AbortController;
  readonly silence: SilenceTimer;
  /** Runs when the attempt has succeeded or failed. */
  readonly waiting: (() => void)[];
  connection?: Connection;
}

/**
 * One connection to Redis, made on first use and again whenever it is lost. A command is sent at
 * most once, and either gets its answer or rejects with `BrokerError` after `timeout` of silence.
 */
export class ReconnectingClient {
  readonly #settings: Settings;
  readonly #purpose: string;
  readonly #target: Target;
  readonly #events: ClientEvents;
  #attempt: Attempt | undefined;
  /** Why the last connection ended, until there is a new one. It follows the target's name. */
  #failure: string | undefined;
  #connections = 0;
  #failures = 0;
  #upSince = 0;
  /** Leads to the next check while the connection is up, and else to the next attempt. */
  #timer: Timer;
  #pending = 0;
  #flushing: Promise<void> | undefined;
  #nextFlush: Promise<void> | undefined;
  readonly #logged = new Map<string, number>();
  #closed: string | undefined;

  constructor(settings: Settings, purpose: string, target: Target, events: ClientEvents = {}) {
    this.#settings = settings;
    this.#purpose = purpose;
    this.#target = target;
    this.#events = events;
  }

  /** The connection, while it is up. */
  get connection(): Connection | undefined {
    return this.#attempt?.connection;
  }

  /** Whether a command would be tried, rather than refused at once. */
  get hopeful(): boolean {
    return this.#attempt !== undefined;
  }

  /**
   * Runs `fn` now, or as soon as the connection being made is up, in the order of these calls.
   * `action` completes "Cannot …".
   */
  whenUp<T>(action: string, fn: () => Promise<T>): Promise<T> {
    if (!this.#attempt && !this.#failure) this.#connect();
    const attempt = this.#attempt;
    if (!attempt) return Promise.reject(this.#down(action));
    if (attempt.connection) return fn();
    return new Promise((resolve, reject) => {
      attempt.waiting.push(() =>
        attempt === this.#attempt ? resolve(fn()) : reject(this.#down(action))
      );
    });
  }

  /** Commands go out in the order of these calls. `size` is that of the request. */
  call<T>(action: string, command: (client: Client) => Promise<T>, size = 0): Promise<T> {
    const attempt = this.#attempt;
    if (!attempt?.connection) return this.whenUp(action, () => this.call(action, command, size));
    this.#pending++;
    attempt.silence.sent(size);
    return Promise.try(command, attempt.connection.client).then((value) => {
      this.#pending--;
      attempt.silence.answered();
      return value;
    }, (error) => {
      this.#pending--;
      attempt.silence.answered();
      throw attempt === this.#attempt ? this.failure(action, error) : this.#down(action);
    });
  }

  /** Logs and words a command's error. Any but a plain refusal costs the connection. */
  failure(action: string, error: unknown): BrokerError {
    // After a failover the old primary is read-only, and its name may lead to the new one.
    const demoted = error instanceof ErrorReply && /^READONLY |-READONLY /.test(error.message);
    if (error instanceof ErrorReply && !demoted) {
      return this.refusal(action, `refused: ${describe(error, this.#settings)}`);
    }
    this.#fail(this.#attempt, error);
    if (demoted) this.#events.demoted?.();
    return this.#down(action);
  }

  /** Logs that the target `what`, and makes the error for it. */
  refusal(action: string, what: string): BrokerError {
    this.#log(what);
    return new BrokerError(`Cannot ${action}: ${this.#target.name} ${what}`);
  }

  /** Gives the connection up, and makes another. */
  reconnect(why: string): void {
    if (this.#attempt) this.#drop(`is unusable: ${why}`);
  }

  /** Resolves once all that Redis had sent on this connection has been handled, or is lost. */
  flush(): Promise<void> {
    if (!this.connection) return DONE;
    if (this.#flushing) {
      // The ping under way is too early for this caller. All who come meanwhile share the next.
      return this.#nextFlush ??= this.#flushing.then(() => {
        this.#nextFlush = undefined;
        return this.#flushing ?? this.flush();
      });
    }
    const done = () => void (this.#flushing = undefined);
    return this.#flushing = this.call("ping", (client) => client.ping()).then(done, done);
  }

  /** Lets the commands under way finish. Later ones are refused with `why`. */
  async close(why = HUB_CLOSED): Promise<void> {
    if (this.#attempt && this.#pending + this.#attempt.waiting.length > 0) {
      await this.call("close", (client) => client.ping()).catch(ignore);
    }
    this.#closed ??= why;
    this.#drop(why);
    // The client writes from an immediate, which must have run before the caller counts leaks.
    await new Promise((resolve) => setTimeout(resolve));
  }

  #connect(): void {
    const { timeout } = this.#settings;
    // The connection outlives the caller that happens to need it first.
    detached(() => {
      const attempt: Attempt = this.#attempt = {
        abort: new AbortController(),
        silence: new SilenceTimer(
          timeout,
          () => this.#fail(attempt, `no answer within timeout (${timeout} ms)`),
        ),
        waiting: [],
      };
      this.#target.open(attempt.abort.signal).then(
        (connection) => this.#opened(attempt, connection),
        (error) => this.#fail(attempt, error),
      );
    });
  }

  #opened(attempt: Attempt, connection: Connection): void {
    if (attempt !== this.#attempt) return connection.close();
    attempt.connection = connection;
    attempt.silence.connected(connection);
    connection.client.on("error", (error) => {
      // The client trips over a reply that it did not expect. `Subscriber` says how that happens.
      this.#fail(attempt, error instanceof TypeError ? "its replies got out of step" : error);
    });
    if (this.#failure) this.#log("is back");
    this.#failure = undefined;
    this.#upSince = performance.now();
    this.#checkLater(attempt, connection);
    this.#events.up?.(connection, this.#connections++ === 0);
    for (const run of attempt.waiting.splice(0)) run();
  }

  /** Finds out a connection that died in silence, or whose server has changed its role. */
  #checkLater(attempt: Attempt, connection: Connection): void {
    this.#timer = after(Math.min(MAX_CHECK_INTERVAL, this.#settings.lease / 3), async () => {
      attempt.silence.sent(0);
      try {
        await this.#target.check(connection);
        await this.#events.check?.(connection);
      } catch (error) {
        if (!(error instanceof ErrorReply)) this.#fail(attempt, error);
      }
      attempt.silence.answered();
      if (attempt === this.#attempt) this.#checkLater(attempt, connection);
    });
  }

  #fail(attempt: Attempt | undefined, error: unknown): void {
    if (!attempt || attempt !== this.#attempt) return;
    const state = error instanceof Unusable ? "unusable" : "unreachable";
    this.#drop(`is ${state}: ${describe(error, this.#settings)}`);
  }

  #drop(failure: string): void {
    const attempt = this.#attempt;
    // Only a connection that lasted earns an immediate retry, so that nothing here can spin.
    if (attempt?.connection && performance.now() - this.#upSince > MIN_RETRY_DELAY) {
      this.#failures = 0;
    }
    this.#attempt = undefined;
    this.#failure = failure;
    clearTimeout(this.#timer);
    attempt?.silence.stop();
    attempt?.abort.abort();
    attempt?.connection?.close();
    for (const run of attempt?.waiting.splice(0) ?? []) run();
    if (attempt?.connection) this.#events.down?.();
    if (this.#closed) return;
    this.#log(failure);
    this.#target.failed?.();
    const delay = Math.min(MIN_RETRY_DELAY * 2 ** this.#failures, MAX_RETRY_DELAY) *
      (1 - Math.random() / 2);
    if (this.#failures++ === 0) this.#connect();
    else this.#timer = after(delay, () => this.#connect());
  }

  #down(action: string): BrokerError {
    const failure = this.#failure ?? "is unreachable: the connection was lost";
    return new BrokerError(
      `Cannot ${action}: ${this.#closed ?? `${this.#target.name} ${failure}`}`,
    );
  }

  /** Says each thing at most once in a while, and anew after the connection has come back. */
  #log(text: string): void {
    const now = performance.now();
    for (const [old, at] of this.#logged) {
      if (now - at >= LOG_INTERVAL || text === "is back") this.#logged.delete(old);
    }
    if (this.#logged.has(text) || this.#logged.size >= MAX_LOG_LINES) return;
    this.#logged.set(text, now);
    this.#settings.log.warn(`${this.#target.name} (${this.#purpose}) ${text}`);
  }
}
