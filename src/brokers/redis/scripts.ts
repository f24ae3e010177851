/** What the Lua scripts have in common. Each touches one hash tag, and is atomic. */

export interface Script {
  /** The last parts of the names of the keys that it takes. */
  readonly keys: readonly string[];
  readonly source: string;
}

export function script(keys: string[], source: string): Script {
  return { keys, source };
}

/** A first line by which a full Redis refuses the script whole, whatever it writes first. */
export const UNLESS_FULL = "#!lua\n";

/** A first line by which a full Redis runs the script. For those that keep or mend what is there. */
export const EVEN_IF_FULL = "#!lua flags=allow-oom\n";

/** Gives `time`, as Redis does, and `now`, in milliseconds. */
export const CLOCK = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
`;
