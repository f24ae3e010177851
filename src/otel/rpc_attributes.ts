/** What OpenTelemetry's conventions for JSON-RPC ask of a server's span as it starts. */

import type { Attributes } from "@opentelemetry/api";
import type { Connection } from "../connection/connection.ts";
import type { Id } from "../contract/wire.ts";

/** A client chooses its ids, so a longer one is cut. */
const MAX_ID_LENGTH = 64;

export function callAttributes(method: string, id: Id | undefined): Attributes {
  return {
    "rpc.system.name": "jsonrpc",
    "rpc.method": method,
    "jsonrpc.protocol.version": "2.0",
    ...id !== undefined && id !== null &&
      { "jsonrpc.request.id": String(id).slice(0, MAX_ID_LENGTH) },
  };
}

export function connectionAttributes({ scope, url, client }: Connection): Attributes {
  return {
    "http.route": scope.route,
    "network.protocol.name": "websocket",
    "server.address": url.hostname.replace(/^\[|\]$/g, ""),
    "server.port": Number(url.port) || (url.protocol === "wss:" ? 443 : 80),
    ...client && { "network.transport": "tcp", "client.address": client.hostname },
    // A proxy does not pass on the port.
    ...client?.port && { "client.port": client.port },
  };
}
