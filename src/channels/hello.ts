/** The first exchange of `hawser.v1`: what the client says of itself, and the server's limits. */

import { REVISION, type Welcome } from "../contract/wire.ts";
import type { Limits } from "../gateway/limits.ts";
import type { Definition } from "./definition.ts";

export interface Hello {
  readonly positions: Record<string, unknown>;
  readonly unbatch: boolean;
  /** Whether the client knows this server's revision of the format. */
  readonly current: boolean;
  readonly client: string | undefined;
}

/** Returns nothing if `positions` is not an object. */
export function parseHello(params: unknown = {}): Hello | undefined {
  const { positions = {}, unbatch, revision, client } = params as Record<string, unknown>;
  if (typeof positions !== "object" || positions === null || Array.isArray(positions)) return;
  return {
    positions: positions as Record<string, unknown>,
    unbatch: unbatch === true,
    current: typeof revision === "number" && revision >= REVISION,
    client: typeof client === "string" && /^[\da-f]{16,64}$/.test(client) ? client : undefined,
  };
}

export function welcomeFor(
  hello: Hello,
  { maxBatch, maxConcurrentCalls, maxQueuedCalls, resumable }: Definition,
  { maxMessageBytes }: Limits,
  credit: number | undefined,
): Welcome {
  // JSON has no `Infinity`.
  const finite = (limit: number) => Math.min(limit, Number.MAX_SAFE_INTEGER);
  const welcome = {
    maxBatch: finite(maxBatch),
    maxPending: finite(maxConcurrentCalls + maxQueuedCalls),
    maxBytes: finite(maxMessageBytes),
  };
  if (!hello.current) return welcome;
  return { ...welcome, revision: REVISION, resumable, credit };
}
