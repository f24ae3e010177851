import type { Argument } from "./client.ts";
import type { Lua } from "./lua.ts";

/** A command or a script, before it is known where it will run. */
export interface Request {
  /** Completes "Cannot …". */
  readonly action: string;
  /** A script, or the name of a command that takes one key and then `args`. */
  readonly what: Lua | string;
  /** Keys, or a channel. The first decides the slot. */
  readonly keys: string[];
  readonly args: Argument[];
  readonly size: number;
}
