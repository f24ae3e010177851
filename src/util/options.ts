/**
 * Checks of option values, so that a wrong one fails at start-up and is named.
 * Those that the client uses do without `show`, which keeps it out of a page's bundle.
 */

import { show } from "./show.ts";
import { MAX_DELAY } from "./timers.ts";

export function badOption(name: string, value: unknown, expected: string): Error {
  const Kind = typeof value === "number" ? RangeError : TypeError;
  return new Kind(`Cannot use option "${name}": expected ${expected}, got ${show(value)}`);
}

/** Checks a number of milliseconds. */
export function duration(name: string, value: unknown, least = 1): number {
  if (typeof value === "number" && value >= least && value <= MAX_DELAY) return value;
  throw badOption(name, value, `milliseconds from ${least} to ${MAX_DELAY}`);
}

/** Checks a number of milliseconds that `false` switches off. */
export function timeLimit(name: string, value: unknown): number {
  return value === false ? Infinity : duration(name, value);
}

/** Checks a size or a count. */
export function count(name: string, value: unknown, least = 1): number {
  if (Number.isSafeInteger(value) && value as number >= least) return value as number;
  throw badOption(name, value, `a whole number from ${least}`);
}

/** Checks a count that `false` switches off. */
export function limit(name: string, value: unknown, least = 1): number {
  return value === false ? Infinity : count(name, value, least);
}

/** Checks a number that `Infinity` switches off. */
export function positive(name: string, value: unknown): number {
  if (typeof value === "number" && value > 0) return value;
  throw new RangeError(`Cannot use option "${name}": expected a number above 0, got ${value}`);
}

/** Refuses a misspelt option, which would otherwise leave a default silently in force. */
export function onlyKnown(options: object, known: readonly string[]): void {
  if (typeof options !== "object" || options === null) {
    throw new TypeError(`Cannot use ${String(options)} as options: expected an object`);
  }
  for (const name of Object.keys(options)) {
    if (known.includes(name)) continue;
    throw new TypeError(
      `The option "${name}" does not exist: the options here are ${known.join(", ")}`,
    );
  }
}

/** Checks an option that is an object of options. */
export function checkGroup(name: string, value: object, known: readonly string[]): void {
  if (typeof value !== "object" || value === null) throw badOption(name, value, "an object");
  onlyKnown(value, known);
}

/** `what` completes "Cannot use … as". */
export function checkString(what: string, value: string): string {
  if (typeof value === "string") return value;
  throw new TypeError(`Cannot use ${show(value)} as ${what}: expected a string`);
}

const MAX_NAME_LENGTH = 1024;

/** A name may come from a client, and is held for as long as what it names. */
export function checkName(what: string, name: string): string {
  if (checkString(what, name).length <= MAX_NAME_LENGTH) return name;
  throw new RangeError(
    `Cannot use ${name.length} characters as ${what}: expected at most ${MAX_NAME_LENGTH}`,
  );
}

export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal === undefined || signal instanceof AbortSignal) return;
  throw badOption("signal", signal, "an AbortSignal");
}
