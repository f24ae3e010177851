/**
 * The second engine, on the `ws` package. It serves the same app as the default one, and can also
 * drop a socket, pause reading, refuse a message before it is buffered, and compress.
 *
 * @module
 */

import { WsListener } from "../engines/ws/listener.ts";
import { badOption, count, onlyKnown } from "../util/options.ts";
import { type App, dispatcherOf } from "./app.ts";
import { checkServe, type ServeOptions, type Server, toServer } from "./serve.ts";

/** Options of `serve` on the `ws` engine. */
export interface WsServeOptions extends ServeOptions {
  /**
   * Agrees to permessage-deflate with clients that offer it. Messages of `threshold` bytes or more,
   * 1024 by default, are sent compressed. `maxMessageBytes` counts inflated bytes. Default: `false`.
   */
  compression?: boolean | { threshold?: number };
}

const DEFAULT_THRESHOLD = 1024;

/**
 * Serves `app`, HTTP routes included, on the `ws` engine. It needs `--allow-net` and `--allow-env`.
 *
 * @example
 * ```ts
 * import { App } from "@hawser/hawser";
 * import { serve } from "@hawser/hawser/ws";
 *
 * const server = serve(new App(), { hostname: "127.0.0.1", port: 0, compression: true });
 * console.log(`Listening on port ${server.addr.port}`);
 * await server.shutdown();
 * ```
 */
export function serve(app: App, options: WsServeOptions = {}): Server {
  const address = checkServe(options, ["compression"]);
  const threshold = toThreshold(options.compression);
  const dispatcher = dispatcherOf(app);
  const { log } = dispatcher;
  const listener = new WsListener({
    ...address,
    threshold,
    log,
    handle: (handshake) => dispatcher.handle(handshake),
  });
  log.info(`listening hostname=${listener.addr.hostname} port=${listener.addr.port}`);
  return toServer(app, listener);
}

function toThreshold(compression: WsServeOptions["compression"] = false): number | undefined {
  if (typeof compression === "boolean") return compression ? DEFAULT_THRESHOLD : undefined;
  if (typeof compression !== "object" || !compression) {
    throw badOption("compression", compression, "true, false or { threshold }");
  }
  onlyKnown(compression, ["threshold"]);
  return count("compression.threshold", compression.threshold ?? DEFAULT_THRESHOLD);
}
