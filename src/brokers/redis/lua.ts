/** Turns a script's source into what Redis is sent. */

import { createHash } from "node:crypto";

/**
 * Lua to run in Redis. It publishes with `redis.call(PUBLISH_COMMAND, …)`, to channels with the
 * hash tag of its keys.
 */
export interface Lua {
  readonly source: string;
}

export interface Compiled {
  readonly source: string;
  readonly sha: string;
}

const compiled = { PUBLISH: new WeakMap<Lua, Compiled>(), SPUBLISH: new WeakMap<Lua, Compiled>() };

export function compile(script: Lua, sharded: boolean): Compiled {
  const command = sharded ? "SPUBLISH" : "PUBLISH";
  let result = compiled[command].get(script);
  if (!result) {
    // A shebang must stay the first line.
    const source = script.source.replace(/^(#!.*\n)?/, `$1local PUBLISH_COMMAND = '${command}' `);
    result = { source, sha: createHash("sha1").update(source).digest("hex") };
    compiled[command].set(script, result);
  }
  return result;
}
