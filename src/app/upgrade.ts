import type { Connection } from "../connection/connection.ts";
import type { AnyParams } from "../connection/http_connection.ts";
import type { Dependency, Deps, Resolved } from "../dependencies/dependency.ts";
import { DenoHandshake } from "../engines/deno/handshake.ts";
import type { LimitOptions } from "../gateway/limits.ts";
import type { Logger } from "../util/log.ts";
import { show } from "../util/show.ts";
import { App, dispatcherOf } from "./app.ts";
import { groupOf, type NoDeps, socketRoute, type SocketTarget } from "./router.ts";
import { nest } from "./routes.ts";

/** Options of {@linkcode upgrade}. Connections are counted by an `App`, so those limits are absent. */
export interface UpgradeOptions<D extends Deps = Deps>
  extends Omit<LimitOptions<Connection>, "maxConnections" | "maxConnectionsPerClient"> {
  /** Dependencies whose values the handler is given. */
  deps?: D;
  /** Dependencies that run first, for their effect. */
  guards?: readonly Dependency[];
  /** The parameters that the other router found. */
  pathParams?: AnyParams;
  /** The second argument of the `Deno.serve` handler, for `ws.client`. */
  info?: { readonly remoteAddr?: Deno.Addr };
  /**
   * Makes the socket one of this app's: its limits, guards, middleware, exception handlers and
   * logger apply, `stats` counts it, and `shutdown` closes it.
   */
  app?: App;
  /** As for an app, if there is none. */
  logger?: Logger;
}

/**
 * Runs one handler inside another router. Return the response as it is: after an upgrade, Deno
 * stops the whole server on any other.
 *
 * @example
 * ```ts
 * import { upgrade } from "@hawser/hawser";
 *
 * export default {
 *   fetch: (request: Request) =>
 *     upgrade(request, async (ws) => {
 *       await ws.accept();
 *       for await (const text of ws.iterText()) await ws.sendText(text);
 *     }),
 * };
 * ```
 */
export function upgrade<D extends Deps = NoDeps>(
  request: Request,
  handler: SocketTarget<AnyParams, Resolved<D>>,
  options: UpgradeOptions<D> = {},
): Promise<Response> {
  if (typeof handler !== "function") {
    throw new TypeError(`Cannot upgrade: expected a handler, got ${show(handler)}`);
  }
  for (const name of ["maxConnections", "maxConnectionsPerClient"]) {
    if (name in options) {
      throw new TypeError(`Cannot use option "${name}" with upgrade(): set it on the "app" option`);
    }
  }
  if (options.app && options.logger) {
    throw new TypeError('Cannot use option "logger" beside "app": set it on the app');
  }
  const { pathParams = {}, info, logger, app = new App({ logger }), ...rest } = options;
  const dispatcher = dispatcherOf(app);
  const route = nest(groupOf(app), socketRoute("", rest, handler));
  return dispatcher.handleAt(route, new DenoHandshake(request, info), pathParams);
}
