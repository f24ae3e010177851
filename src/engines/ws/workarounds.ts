/**
 * What the engine asks of Deno, and how it gets round Deno's faults. Each way round stands once,
 * here or where it is used, and has a test in `tests/engines/ws/`:
 *
 * - `keepConnectionsAlive`: "a kept-alive connection serves requests"
 * - `checkCertificate`: "a wrong option or a port in use throws at once"
 * - `checkReusePort`: "reusePort throws without its flag"
 * - `headOf` in `http_server.ts`: "a header named constructor"
 * - `prependStored` in `inflater.ts`: "the examples of RFC 7692 inflate"
 * - `DeflateWorker`: "the event loop turns while a large message is compressed"
 * - `TlsStream`: "a flood is slowed under TLS too", and "no descriptor open under TLS"
 */

import type { Server } from "node:http";

/** Before this release, `node:http` ignores a connection that it is handed. */
export const LEAST_DENO = "2.7.13";

/** Throws if `version` is older than the engine needs. */
export function checkDenoVersion(version: string): void {
  const parts = (text: string) => text.split(".", 3).map((part) => parseInt(part));
  const least = parts(LEAST_DENO);
  const difference = parts(version).map((part, i) => part - least[i]).find((by) => by !== 0);
  if (difference === undefined || !(difference < 0)) return;
  throw new Error(`Cannot serve on Deno ${version}: the ws engine needs ${LEAST_DENO} or later`);
}

/** Without its flag, `reusePort` ends the process where it should throw. */
export function checkReusePort(): void {
  // The same flag brings this function.
  if ("listenDatagram" in Deno) return;
  throw new Error('Cannot use option "reusePort": run Deno with --unstable-net');
}

/** Deno's `node:http` drops a connection after each response unless its own server listens. */
export function keepConnectionsAlive(server: Server): void {
  Object.defineProperty(server, "listening", { value: true });
}

/** Throws for a bad certificate or key, which `node:tls` finds only when the first client comes. */
export function checkCertificate(options: Deno.ListenTlsOptions & Deno.TlsCertifiedKeyPem): void {
  Deno.listenTls(options).close();
}
