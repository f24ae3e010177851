/** What `INFO` tells, where it is allowed. Nothing here needs it to be. */

import { randomId } from "../../util/random_id.ts";
import { type Client, orRefusal } from "./client.ts";

const identities = new WeakMap<Client, { id: string; told: boolean }>();

/**
 * A word that changes whenever the server may have lost writes: its replication id. If it does not
 * tell that, a restart cannot be ruled out between two connections, so each has a word of its own.
 */
export function serverId(client: Client): string {
  return identities.get(client)!.id;
}

/** Settles a new connection's `serverId`. Resolves to whether the user may call `INFO`. */
export async function identify(client: Client): Promise<boolean> {
  // Asked first, since a forbidden command would leave an entry in the server's ACL log.
  const permission = client.eval("return redis.acl_check_cmd('INFO') and 1 or 0");
  const allowed = await orRefusal(permission) !== 0;
  const id = allowed ? await replicationId(client) : undefined;
  identities.set(client, { id: id ?? randomId(), told: id !== undefined });
  return allowed;
}

/** The id also changes under a live connection, as when a primary gets its first replica. */
export async function reidentify(client: Client): Promise<void> {
  const identity = identities.get(client);
  if (identity?.told) identity.id = await replicationId(client) ?? identity.id;
}

/** Redis's `maxmemory-policy`, if it tells and the policy is one that evicts. */
export function evictingPolicy(client: Client): Promise<string | undefined> {
  return info(client, "memory", /^maxmemory_policy:((?:volatile|allkeys)-[\w-]+)/m);
}

function replicationId(client: Client): Promise<string | undefined> {
  return info(client, "replication", /^master_replid:([\da-f]+)/m);
}

async function info(client: Client, section: string, field: RegExp): Promise<string | undefined> {
  return field.exec(String(await orRefusal(client.info(section))))?.[1];
}
