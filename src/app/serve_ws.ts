/**
 * The second engine, which speaks the WebSocket protocol itself. It serves the same app as the
 * default one, and can also drop a socket, pause reading, refuse a message before it is buffered,
 * and compress.
 *
 * @module
 */

import { WsListener } from "../engines/ws/listener.ts";
import { badOption, count, limit, onlyKnown, timeLimit } from "../util/options.ts";
import { type App, dispatcherOf } from "./app.ts";
import { checkServe, type ServeOptions, type Server, toServer } from "./serve.ts";

/** Options of `serve` on the `ws` engine. */
export interface WsServeOptions extends ServeOptions {
  /**
   * Agrees to permessage-deflate with clients that offer it. Messages of `threshold` bytes or more,
   * 1024 by default, are sent compressed. `maxMessageBytes` counts inflated bytes. Default: `false`.
   */
  compression?: boolean | { threshold?: number };
  /** The largest body of an HTTP request; over it, 413. `false` is no limit. Default: 1 GiB. */
  maxBodyBytes?: number | false;
  /** The time for a whole body to arrive; then 408. `false` is no limit. Default: an hour. */
  bodyTimeout?: number | false;
  /**
   * Lets several processes listen on one port, among which Linux shares out the connections. Deno
   * needs `--unstable-net` for it. Default: `false`.
   */
  reusePort?: boolean;
}

const DEFAULT_THRESHOLD = 1024;
const DEFAULT_MAX_BODY_BYTES = 1024 ** 3;
const DEFAULT_BODY_TIMEOUT = 3_600_000;

/**
 * Serves `app`, HTTP routes included, on the `ws` engine. It needs `--allow-net`, and throws on a
 * Deno older than 2.7.13.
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
  const address = checkServe(options, ["compression", "maxBodyBytes", "bodyTimeout", "reusePort"]);
  const { maxBodyBytes = DEFAULT_MAX_BODY_BYTES, bodyTimeout = DEFAULT_BODY_TIMEOUT } = options;
  const { reusePort = false } = options;
  if (typeof reusePort !== "boolean") throw badOption("reusePort", reusePort, "true or false");
  const threshold = toThreshold(options.compression);
  const dispatcher = dispatcherOf(app);
  const { log } = dispatcher;
  const listener = new WsListener({
    ...address,
    reusePort,
    threshold,
    maxBodyBytes: limit("maxBodyBytes", maxBodyBytes),
    bodyTimeout: timeLimit("bodyTimeout", bodyTimeout),
    log,
    handle: (handshake) => dispatcher.handle(handshake),
    refused: ({ status, detail, cause }, client) =>
      dispatcher.refused(status, detail, cause, client),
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
