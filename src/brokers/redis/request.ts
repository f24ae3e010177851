import type { Argument } from "./client.ts";
import type { Lua } from "./lua.ts";

/** A script or a plain publish, before it is known where it will run. */
export interface Request {
  /** Completes "Cannot …". */
  readonly action: string;
  /** Without one, `args` is a payload to publish. */
  readonly script: Lua | undefined;
  /** The script's keys, or the channel. The first decides the slot. */
  readonly keys: string[];
  readonly args: Argument[];
  readonly size: number;
}
