import { type Log, quote } from "../util/log.ts";
import { ConnectionContext } from "./context.ts";
import type { Address, Close } from "./messages.ts";
import { type Counters, tally } from "./stats.ts";

/** The record of one request: its lines in the log, and its part in the counters. */
export class RequestLog {
  /** The logger is called in it, so that it can tell whose line it is given. */
  readonly context: ConnectionContext = new ConnectionContext();
  readonly #log: Log;
  readonly #counters: Counters;
  readonly #path: string;
  readonly #client: Address | null;
  readonly #startedAt = performance.now();

  /** `path` is without the query, which may hold a token. */
  constructor(route: { log: Log; counters: Counters }, path: string, client: Address | null) {
    this.#log = route.log;
    this.#counters = route.counters;
    this.#path = path;
    this.#client = client;
  }

  opened(): void {
    tally(this.#counters.handshakes, "accepted");
    this.#counters.connections++;
    if (this.#log.verbose) this.#write("info", this.#line("open"));
  }

  denied(status: number, detail: string, cause?: string): void {
    tally(this.#counters.handshakes, String(status));
    this.#ended("denied", { code: status, reason: detail }, cause);
  }

  abandoned(close: Close, cause?: string): void {
    tally(this.#counters.handshakes, "abandoned");
    this.#ended("abandoned", close, cause);
  }

  closed(close: Close, cause: string | undefined): void {
    tally(this.#counters.closes, close.code);
    this.#ended("close", close, cause);
  }

  warn(message: string): void {
    this.#write("warn", `${this.#line("warning")} ${message}`);
  }

  error(message: string, error: unknown): void {
    this.context.ensure(() => this.#log.error(`${this.#line("error")} ${message}`, error));
  }

  /** An end with a cause is one that Hawser chose, and a warning unless it is routine. */
  #ended(event: string, { code, reason }: Close, cause: string | undefined): void {
    const warns = cause !== undefined && !ROUTINE.test(cause);
    if (!warns && !this.#log.verbose) return;
    const line = `${this.#line(event)} code=${code} reason=${quote(reason)}` +
      (cause ? ` cause=${quote(cause)}` : "");
    this.#write(warns ? "warn" : "info", line);
  }

  #write(level: "info" | "warn", line: string): void {
    this.context.run(() => this.#log[level](line));
  }

  #line(event: string): string {
    const duration = Math.round(performance.now() - this.#startedAt);
    const client = this.#client?.hostname ?? "unknown";
    return `${event} path=${quote(this.#path)} client=${client} duration=${duration}ms`;
  }
}

const ROUTINE = /^(shutdown|expireAt|handler):/;
