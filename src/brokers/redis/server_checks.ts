/** Whether a server can hold a hub's rooms. */

import { type Client, codeOf, orRefusal } from "./client.ts";
import { type Hello, hello, IS_A_SENTINEL, Unusable } from "./dial.ts";

/** Rejects with the reason if this is no Redis to keep data in, or none yet. */
export async function checkServer(client: Client, { mode, version }: Hello): Promise<void> {
  if (mode === "sentinel") throw new Unusable(IS_A_SENTINEL);
  // A Redis that is still loading its data accepts the connection, but refuses a ping.
  await client.ping();
  // Some services give an old version and have what is needed, so the number alone does not decide.
  if (parseInt(version) < 7 && codeOf(await orRefusal(client.eval("#!lua\nreturn 1")))) {
    throw new Unusable(`it is version ${version}, and Hawser needs Redis 7.0 or later`);
  }
}

/** A replica passes messages on, but late, and its subscribers do not count for `sendTo`. */
export function checkPrimary({ replica }: Hello): void {
  if (replica) throw new Unusable("it is a replica, not the primary");
}

export async function checkStillPrimary(client: Client): Promise<void> {
  checkPrimary(await hello(client));
}
