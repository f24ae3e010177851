/** Opens one connection, and finds out what is at the other end. */

import { subscribe, unsubscribe } from "node:diagnostics_channel";
import type { Socket } from "node:net";
import { onAbort } from "../../util/listeners.ts";
import { ignore } from "../../util/promises.ts";
import { after, type Timer } from "../../util/timers.ts";
import { type Client, newClient } from "./client.ts";
import type { Endpoint } from "./settings.ts";

/** How long one of several servers has before the next is tried beside it. */
const MAX_HEAD_START = 250;

/** The server answers, but cannot do the job. The message completes "Redis at … is unusable: ". */
export class Unusable extends Error {}

export const IS_A_SENTINEL = 'it is a sentinel, so give it as "sentinel: { name, urls }"';

/** What a server says of itself. No ACL can forbid `HELLO`, and it works while Redis is busy. */
export interface Hello {
  readonly version: string;
  readonly mode: string;
  readonly replica: boolean;
}

export async function hello(client: Client): Promise<Hello> {
  const { version, mode, role } = await client.sendCommand<Record<string, unknown>>(["HELLO", "3"]);
  return { version: String(version), mode: String(mode), replica: String(role) === "replica" };
}

export interface Connection {
  readonly client: Client;
  readonly endpoint: Endpoint;
  /** Grows while a reply is still on its way. */
  bytesRead(): number;
  close(): void;
}

/** Rejects if the server will not do. */
export type Greeting = (connection: Connection, server: Hello) => Promise<void> | void;

/** Connects to the first of `endpoints` that passes `greet`. `signal` ends the attempt. */
export function dial(
  endpoints: readonly Endpoint[],
  greet: Greeting,
  { signal, timeout }: { signal: AbortSignal; timeout: number },
): Promise<Connection> {
  const { promise, resolve, reject } = Promise.withResolvers<Connection>();
  const headStart = Math.min(MAX_HEAD_START, timeout / (endpoints.length + 1));
  const attempts: Connection[] = [];
  const errors: unknown[] = [];
  let timer: Timer;
  let over = false;

  function end(winner: Connection | undefined): void {
    if (over) return;
    over = true;
    clearTimeout(timer);
    for (const attempt of attempts) if (attempt !== winner) attempt.close();
    if (winner) resolve(winner);
    else reject(errors.find((error) => error instanceof Unusable) ?? errors[0] ?? signal.reason);
  }

  function next(): void {
    clearTimeout(timer);
    if (over || attempts.length === endpoints.length) return;
    const { connection, connected } = open(endpoints[attempts.length]);
    if (attempts.push(connection) < endpoints.length) timer = after(headStart, next);
    connected.then(() => hello(connection.client)).then((server) => greet(connection, server))
      .then(() => end(connection), (error) => {
        if (errors.push(explain(error, connection)) === endpoints.length) end(undefined);
        else next();
      });
  }

  const forget = onAbort(signal, () => end(undefined));
  next();
  return promise.finally(forget);
}

function open(endpoint: Endpoint): { connection: Connection; connected: Promise<unknown> } {
  const abort = new AbortController();
  const client = newClient(endpoint, abort.signal).on("error", ignore);
  // The client keeps its socket to itself, and says nothing until a reply is whole.
  let socket: Socket | undefined;
  const capture = (message: unknown) => socket ??= (message as { socket: Socket }).socket;
  subscribe("net.client.socket", capture);
  const connected = client.connect();
  unsubscribe("net.client.socket", capture);
  function close(): void {
    client.destroy();
    // The client cannot destroy a socket that is still connecting.
    abort.abort();
  }
  const bytesRead = () => socket?.bytesRead ?? 0;
  return { connection: { client, endpoint, bytesRead, close }, connected };
}

/** Names the cause of a handshake's failure, where the client's own words do not. */
function explain(error: unknown, { endpoint, bytesRead }: Connection): unknown {
  const text = error instanceof Error ? error.message : "";
  if (/unknown command .HELLO|^NOPROTO/i.test(text)) {
    return new Unusable(`Hawser needs Redis 7.0 or later, with RESP3, and it answered: ${text}`);
  }
  if (text.startsWith("Unknown RESP type")) return new Unusable("what answers there is not Redis");
  if (text.startsWith("NOAUTH")) return new Unusable("it wants a password (NOAUTH)");
  if (/unknown command .SELECT/i.test(text)) return new Unusable(IS_A_SENTINEL);
  if (text.includes("SELECT is not allowed in cluster mode")) {
    return new Unusable("it is a Cluster, which has only database 0");
  }
  if (!endpoint.secure && bytesRead() === 0 && /ECONNRESET|closed unexpectedly/.test(text)) {
    return new Error(`it hung up before a word, as a server does that wants rediss:// (${text})`);
  }
  return error;
}
