import { wantsSocket } from "../gateway/handshake.ts";
import { badOption, onlyKnown } from "../util/options.ts";
import { checkPem } from "../util/pem.ts";
import { ignore } from "../util/promises.ts";
import { within } from "../util/timers.ts";
import { type App, dispatcherOf } from "./app.ts";
import { checkShutdown, type ShutdownOptions, unavailable } from "./shutdown.ts";

/** Options of `serve`. */
export interface ServeOptions {
  /** 0 takes a free port. Default: 8000. */
  port?: number;
  /** Default: `"0.0.0.0"`. */
  hostname?: string;
  /** A certificate chain as PEM text, not a path. With `key`, it turns on TLS. */
  cert?: string;
  /** The certificate's private key in PEM. */
  key?: string;
}

/** A running server. Disposing of it shuts it down. */
export interface Server extends AsyncDisposable {
  /** Where it listens. */
  readonly addr: Deno.NetAddr;
  /** Resolves when it has shut down. */
  readonly finished: Promise<void>;
  /** Shuts the app down, as `app.shutdown` does, and then stops listening. */
  shutdown(options?: ShutdownOptions): Promise<void>;
}

/** A listening socket of any engine. */
export interface Listener {
  readonly addr: Deno.NetAddr;
  /** Stops listening, and resolves when the HTTP requests in flight are answered. */
  stop(): Promise<void>;
  /** Drops what is left. */
  abort(): void;
}

/** Checks the options that every engine takes, and fills in their defaults. */
export function checkServe(
  options: ServeOptions,
  further: string[] = [],
): { port: number; hostname: string; tls: { cert: string; key: string } | undefined } {
  onlyKnown(options, ["port", "hostname", "cert", "key", ...further]);
  const { port = 8000, hostname = "0.0.0.0", cert, key } = options;
  if (!Number.isInteger(port) || port < 0 || port > 65535) {
    throw badOption("port", port, "a whole number from 0 to 65535");
  }
  if (typeof hostname !== "string") throw badOption("hostname", hostname, "a string");
  if (cert === undefined && key === undefined) return { port, hostname, tls: undefined };
  if (typeof cert === "string" && typeof key === "string") {
    const tls = {
      cert: checkPem("cert", cert, "certificate"),
      key: checkPem("key", key, "private key"),
    };
    return { port, hostname, tls };
  }
  throw new TypeError('Cannot use options "cert" and "key": give both, each as text in PEM');
}

/** Joins an app's shutdown and a listener's under one deadline. */
export function toServer(app: App, listener: Listener): Server {
  const finished = Promise.withResolvers<void>();
  let stopping: Promise<void> | undefined;
  async function stop(options: Required<ShutdownOptions>): Promise<void> {
    const deadline = performance.now() + options.timeout;
    await app.shutdown(options);
    if (!await within(Math.max(0, deadline - performance.now()), listener.stop())) listener.abort();
    finished.resolve();
  }
  const shutdown = async (options: ShutdownOptions = {}) => {
    await (stopping ??= stop(checkShutdown(options)));
  };
  return {
    addr: listener.addr,
    finished: finished.promise,
    shutdown,
    [Symbol.asyncDispose]: () => shutdown(),
  };
}

/**
 * Serves `app` on `Deno.serve`, with a shutdown that ends in time.
 *
 * @example
 * ```ts
 * import { App, serve } from "@hawser/hawser";
 *
 * const server = serve(new App(), { hostname: "127.0.0.1", port: 0 });
 * console.log(`Listening on port ${server.addr.port}`);
 * await server.shutdown();
 * ```
 */
export function serve(app: App, options: ServeOptions = {}): Server {
  const { port, hostname, tls } = checkServe(options);
  const { log } = dispatcherOf(app);
  const controller = new AbortController();
  // Once Deno's graceful shutdown has begun, an abort crashes the process. So the requests in
  // flight are waited for here, where the wait can still be given up.
  const inFlight = new Set<Promise<unknown>>();
  let phase: "serving" | "waiting" | "stopped" = "serving";
  const server = Deno.serve({
    port,
    hostname,
    ...tls,
    signal: controller.signal,
    onListen: (addr) => log.info(`listening hostname=${addr.hostname} port=${addr.port}`),
  }, (request, info) => {
    if (phase !== "serving") return unavailable().response;
    if (!wantsSocket(request.headers)) {
      const done: Promise<unknown> = info.completed.catch(ignore).then(() => inFlight.delete(done));
      inFlight.add(done);
    }
    return app.fetch(request, info);
  });
  return toServer(app, {
    addr: server.addr,
    async stop() {
      phase = "waiting";
      await Promise.all(inFlight);
      if (controller.signal.aborted) return;
      phase = "stopped";
      await server.shutdown();
    },
    abort() {
      server.unref();
      if (phase !== "stopped") controller.abort();
    },
  });
}
