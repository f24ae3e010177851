import { RedisClient, RESP_TYPES } from "@redis/client";
import { Buffer } from "node:buffer";
import { isIP } from "node:net";
import type { Settings } from "./settings.ts";

/**
 * `createClient` builds the client's class again whenever its options differ from the last ones,
 * which would stall a process with several brokers at each attempt to reconnect.
 */
const createClient = RedisClient.factory({ RESP: 3 });

export type Client = ReturnType<typeof newClient>;

/**
 * A client for one connection. Its own retries, queue and timeouts are off: they would send a
 * command late, and would not tell of the messages missed meanwhile.
 */
export function newClient(settings: Settings, signal: AbortSignal) {
  const { host, port, secure, username, password, database } = settings;
  const tls = { ...settings.tls, tls: true as const, servername: isIP(host) ? undefined : host };
  const socket = { host, port, signal, reconnectStrategy: false as const, connectTimeout: 0 };
  return createClient({
    socket: secure ? { ...socket, ...tls } : socket,
    username,
    password,
    database,
    disableOfflineQueue: true,
    disableClientInfo: true,
    maintNotifications: "disabled",
    commandOptions: { timeout: 0, typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } },
  });
}

/** What went wrong, in words that are safe to show. The error itself may hold the password. */
export function describe(error: unknown, { password }: Settings): string {
  const first = error instanceof AggregateError ? error.errors[0] : error;
  // Redis quotes the arguments of a command that it does not know, cut short.
  const text = String(first?.message ?? first).replace(/, with args beginning with.*/s, "");
  return password ? text.replaceAll(password, "***") : text;
}
