import { ErrorReply, RedisClient, RESP_TYPES } from "@redis/client";
import { Buffer } from "node:buffer";
import { isIP } from "node:net";
import { checkServerIdentity, type PeerCertificate } from "node:tls";
import type { Endpoint, Settings } from "./settings.ts";

/**
 * `createClient` builds the client's class again whenever its options differ from the last ones,
 * which would stall a process with several brokers at each attempt to reconnect.
 */
const createClient = RedisClient.factory({ RESP: 3 });

export type Argument = string | Buffer;
export type Client = ReturnType<typeof newClient>;

/**
 * A client for one connection. Its own retries, queue and timeouts are off: they would send a
 * command late, and would not tell of the messages missed meanwhile.
 */
export function newClient(endpoint: Endpoint, signal: AbortSignal) {
  const { host, port, secure, username, password, database } = endpoint;
  const socket = { host, port, signal, reconnectStrategy: false as const, connectTimeout: 0 };
  return createClient({
    socket: secure ? { ...socket, ...tlsOptions(endpoint) } : socket,
    username,
    password,
    database,
    disableOfflineQueue: true,
    disableClientInfo: true,
    maintNotifications: "disabled",
    commandOptions: { timeout: 0, typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } },
  });
}

/**
 * A Cluster or a sentinel often names a server by its IP address, while the certificate is for the
 * host in the user's URL. Either will do.
 */
function tlsOptions({ host, via = host, tls }: Endpoint) {
  return {
    ...tls,
    tls: true as const,
    servername: [host, via].find((name) => !isIP(name)),
    checkServerIdentity: (_name: string, certificate: PeerCertificate) =>
      checkServerIdentity(host, certificate) && checkServerIdentity(via, certificate),
  };
}

/** The first word of an error reply, such as `MOVED`. Undefined for anything else. */
export function codeOf(reply: unknown): string | undefined {
  return reply instanceof ErrorReply ? reply.message.split(" ", 1)[0] : undefined;
}

/** Turns Redis's refusal into a value. A lost connection still rejects. */
export function orRefusal<T>(reply: Promise<T>): Promise<T | ErrorReply> {
  return reply.catch((error) => {
    if (error instanceof ErrorReply) return error;
    throw error;
  });
}

/** What went wrong, in words that are safe to show. The error itself may hold a password. */
export function describe(error: unknown, settings: Settings): string {
  const first = error instanceof AggregateError ? error.errors[0] : error;
  // Redis quotes the arguments of a command that it does not know, cut short.
  let text = String(first?.message ?? first).replace(/, with args beginning with.*/s, "");
  for (const { password } of [settings, ...settings.seeds]) {
    if (password) text = text.replaceAll(password, "***");
  }
  return text;
}
