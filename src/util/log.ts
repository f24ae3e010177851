import { ignore } from "./promises.ts";
import { show } from "./show.ts";

/** Where Hawser writes. `console` and an `@std/log` logger both fit. Each call gets one string. */
export interface Logger {
  /** Reserved for detail. Nothing is written at this level today. */
  debug(message: string): unknown;
  /** One line for each open, denial and close. */
  info(message: string): unknown;
  /** A limit was passed. */
  warn(message: string): unknown;
  /** An error that nothing handled, with its stack. */
  error(message: string): unknown;
}

const QUIET: Logger = {
  debug: ignore,
  info: ignore,
  warn: (message) => console.warn(message),
  error: (message) => console.error(message),
};

const LEVELS = ["debug", "info", "warn", "error"] as const;

// deno-lint-ignore no-control-regex
const CONTROL = /[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029]/g;

function escapeControls(text: string): string {
  return text.replace(CONTROL, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Quotes text that a client may have chosen, so that it cannot forge a field or a line. */
export function quote(text: string): string {
  return escapeControls(JSON.stringify(text));
}

/** The stack and the causes, but no other property: those may hold a client's data. */
function describe(error: unknown, depth = 0): string {
  if (!(error instanceof Error)) return show(error);
  const inner = error instanceof AggregateError ? error.errors.slice(0, 5) : [];
  if (error.cause !== undefined) inner.push(error.cause);
  const causes = depth < 4 ? inner.map((cause) => `\nCaused by ${describe(cause, depth + 1)}`) : [];
  return `${error.stack ?? error}${causes.join("")}`;
}

/** Writes to a user's logger, which may throw, without harm to a connection. */
export class Log {
  readonly #logger: Logger;
  /** False if info lines go nowhere, and so need not be made. */
  readonly verbose: boolean;

  constructor(logger: Logger = QUIET) {
    if (LEVELS.some((level) => typeof logger?.[level] !== "function")) {
      throw new TypeError(
        `Cannot use option "logger": it needs debug, info, warn and error, got ${show(logger)}`,
      );
    }
    this.#logger = logger;
    this.verbose = logger !== QUIET;
  }

  info(message: string): void {
    this.#write("info", message);
  }

  warn(message: string): void {
    this.#write("warn", message);
  }

  /** The error's lines are indented, so that none can pass for an entry of its own. */
  error(message: string, error: unknown): void {
    const lines = escapeControls(describe(error)).replaceAll("\n", "\n  ");
    this.#write("error", `${message}\n  ${lines}`);
  }

  #write(level: keyof Logger, message: string): void {
    const fallBack = (error: unknown) => console.error("hawser %s\n", message, error);
    try {
      const result = this.#logger[level](`hawser ${message}`);
      if (result instanceof Promise) result.catch(fallBack);
    } catch (error) {
      fallBack(error);
    }
  }
}
