/** Turns a script's source into what Redis is sent. */

import { createHash } from "node:crypto";
import { type Client, codeOf } from "./client.ts";

/**
 * Lua to run in Redis. It publishes with `redis.call(PUBLISH_COMMAND, …)`, to channels with the
 * hash tag of its keys. `SERVER_ID` is a word that changes whenever the server may have lost writes.
 */
export interface Lua {
  readonly source: string;
}

export interface Compiled {
  readonly source: string;
  readonly sha: string;
}

const IDENTITY = "local SERVER_ID = table.remove(ARGV)";
const PRELUDES = {
  single: `${IDENTITY} local PUBLISH_COMMAND = 'PUBLISH' `,
  // The last key is the guard that cluster_commands.ts adds.
  cluster: `${IDENTITY} local PUBLISH_COMMAND = 'SPUBLISH' table.remove(KEYS) `,
};

const compiled = { single: new WeakMap<Lua, Compiled>(), cluster: new WeakMap<Lua, Compiled>() };
const loaded = new WeakMap<Client, Set<string>>();

export function compile(script: Lua, mode: "single" | "cluster"): Compiled {
  let result = compiled[mode].get(script);
  if (!result) {
    // A shebang must stay the first line.
    const source = script.source.replace(/^(#!.*\n)?/, `$1${PRELUDES[mode]}`);
    result = { source, sha: createHash("sha1").update(source).digest("hex") };
    compiled[mode].set(script, result);
  }
  return result;
}

/** Sends a script ahead of its first use, as a call that has to be sent again can be overtaken. */
export function load(client: Client, { source, sha }: Compiled): void {
  const known = loaded.get(client) ?? new Set();
  if (known.has(sha)) return;
  loaded.set(client, known.add(sha));
  client.scriptLoad(source).catch((error) => codeOf(error) === "BUSY" && known.delete(sha));
}

/** Redis has lost its scripts. */
export function unloaded(client: Client): void {
  loaded.delete(client);
}
