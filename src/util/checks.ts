/** Checks of the arguments that jobs and maps have in common. */

import { badOption, checkString } from "./options.ts";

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
