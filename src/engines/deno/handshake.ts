/** The default engine. Nothing else calls `Deno.upgradeWebSocket`. */

import { LEFT } from "../../gateway/handshake_response.ts";
import type { Address } from "../../gateway/messages.ts";
import type { Acceptance, Handshake, TransportEvents, Upgrade } from "../../gateway/transport.ts";
import { isCancelled, onCancel } from "./cancellation.ts";
import { DenoTransport } from "./transport.ts";

const COPIED = "upgrade: the Request is most likely a copy, from new Request(url, request) or " +
  "clone(). Deno can upgrade only the one that Deno.serve made, so pass that on";

/** A request of `Deno.serve`. */
export class DenoHandshake implements Handshake {
  readonly request: Request;
  readonly client: Address | null;
  #watched = false;
  #upgraded = false;

  /** `info` is whatever the server passed; its address cannot be read after an upgrade. */
  constructor(request: Request, info: { readonly remoteAddr?: Deno.Addr } | undefined) {
    const address = info?.remoteAddr;
    this.request = request;
    this.client = address && "hostname" in address
      ? { hostname: address.hostname, port: address.port }
      : null;
  }

  watch(left: () => void): () => void {
    this.#watched = true;
    return onCancel(this.request, () => this.#upgraded || left());
  }

  upgrade(acceptance: Acceptance, events: TransportEvents): Upgrade {
    this.#upgraded = true;
    const transport = new DenoTransport(events, acceptance.limits.closeTimeout);
    if (!this.#watched) return { transport, response: this.#switch(acceptance, transport) };
    const response = isCancelled(this.request).then((left) => {
      if (!left) return this.#switch(acceptance, transport);
      events.closed(LEFT.code, LEFT.reason);
      return new Response(null, { status: 400 });
    });
    return { transport, response };
  }

  #switch({ subprotocol, headers, limits }: Acceptance, transport: DenoTransport): Response {
    // Deno reads headers on demand and not after an upgrade, but `has` makes it copy them all.
    this.request.headers.has("host");
    // Deno counts in seconds, pings at half the time, and takes 0 for never.
    const idleTimeout = limits.pingInterval === Infinity ? 0 : limits.pingInterval / 500;
    const { socket, response } = Deno.upgradeWebSocket(this.request, { idleTimeout });
    // Deno's own `protocol` option throws on an offer with no space after its commas.
    if (subprotocol !== undefined) response.headers.set("sec-websocket-protocol", subprotocol);
    headers?.forEach((value, name) => response.headers.append(name, value));
    transport.attach(socket, () => isCopy(this.request) ? COPIED : undefined);
    return response;
  }
}

/** For after an upgrade. Deno refuses a second one, unless the first had no connection to take. */
function isCopy(request: Request): boolean {
  try {
    Deno.upgradeWebSocket(request);
    return true;
  } catch {
    return false;
  }
}
