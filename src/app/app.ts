import type { Connection } from "../connection/connection.ts";
import type { HttpConnection } from "../connection/http_connection.ts";
import { type Dependency, type Provide, Provider, toProvider } from "../dependencies/dependency.ts";
import { DenoHandshake } from "../engines/deno/handshake.ts";
import type { LimitOptions } from "../gateway/limits.ts";
import type { Middleware } from "../gateway/messages.ts";
import type { Stats } from "../gateway/stats.ts";
import { Log, type Logger } from "../util/log.ts";
import { badOption, onlyKnown } from "../util/options.ts";
import { show } from "../util/show.ts";
import { Dispatcher } from "./dispatcher.ts";
import type { ExceptionHandler } from "./exceptions.ts";
import { toRootPath } from "./root_path.ts";
import { Router, ROUTER_OPTIONS, watchRoutes } from "./router.ts";
import type { ShutdownOptions } from "./shutdown.ts";
import { toHops } from "./trust_proxy.ts";

/** Options of an app. Its limits are the defaults of its routes. */
export interface AppOptions extends LimitOptions<Connection> {
  /** Dependencies that run first, for their effect, on every route. */
  guards?: readonly Dependency[];
  /** Default: warnings and errors go to the console. */
  logger?: Logger;
  /** Answers the requests that match no route, in place of 404. Guards do not apply to it. */
  fallback?: (request: Request) => Response | Promise<Response>;
  /**
   * Takes the client's address, host and scheme from `X-Forwarded-*` headers: `true` for one proxy
   * in front of the app, or their number. Default: `false`.
   */
  trustProxy?: boolean | number;
  /**
   * The prefix that a proxy strips before the app sees a path, such as `"/live"`. Routes leave it
   * out; `urlFor`, the AsyncAPI document and the console put it back. Default: none.
   */
  rootPath?: string;
}

const APP_OPTIONS = [
  ...ROUTER_OPTIONS.filter((name) => name !== "prefix"),
  "logger",
  "fallback",
  "trustProxy",
  "rootPath",
];

/** For engines and tools: the inside of an app. */
export let dispatcherOf: (app: App) => Dispatcher;

/**
 * Routes, middleware and exception handlers, ready for `Deno.serve(app.fetch)`.
 *
 * @example
 * ```ts
 * import { App } from "@hawser/hawser";
 *
 * export const app = new App({ maxMessageBytes: 64 * 1024 });
 * app.websocket("/rooms/:room", async (ws) => {
 *   await ws.accept();
 *   for await (const text of ws.iterText()) await ws.sendText(`${ws.pathParams.room}: ${text}`);
 * });
 * ```
 */
export class App extends Router {
  /** Values shared by all connections, as `ws.app.state`. */
  readonly state: Record<string, unknown> = {};
  readonly #dispatcher: Dispatcher;
  /** The overrides of each dependency, oldest first. */
  readonly #overrides = new Map<Provider, Provider[]>();

  static {
    dispatcherOf = (app) => {
      if (app instanceof App) return app.#dispatcher;
      throw new TypeError(`Cannot use ${show(app)} as an app: expected an App`);
    };
  }

  /** Throws for a wrong option, and names it. */
  constructor(options: AppOptions = {}) {
    onlyKnown(options, APP_OPTIONS);
    const { logger, fallback, trustProxy, rootPath, ...shared } = options;
    if (fallback !== undefined && typeof fallback !== "function") {
      throw badOption("fallback", fallback, "a function");
    }
    super(shared);
    const init = { log: new Log(logger), hops: toHops(trustProxy), denyWith: shared.denyWith };
    this.#dispatcher = new Dispatcher(this, { ...init, fallback, rootPath: toRootPath(rootPath) });
    watchRoutes(this, (route) => this.#dispatcher.add(route));
  }

  /** Answers a request of `Deno.serve`. It is bound, and `info` supplies the client's address. */
  readonly fetch = (
    request: Request,
    info?: { readonly remoteAddr?: Deno.Addr },
  ): Promise<Response> => this.#dispatcher.handle(new DenoHandshake(request, info));

  /** Wraps every socket route in `middleware`. The first one added is the outermost. */
  use(middleware: Middleware): this {
    this.#dispatcher.use(middleware);
    return this;
  }

  /** Handles errors of a class and its subclasses. The handler of the nearest class wins. */
  onException<E>(
    errorClass: abstract new (...args: never) => E,
    handler: ExceptionHandler<E>,
  ): this {
    if (!errorClass?.prototype || typeof handler !== "function") {
      throw new TypeError(`Cannot handle ${show(errorClass)}: expected a class and a function`);
    }
    this.#dispatcher.exceptionHandlers.set(errorClass.prototype, handler);
    return this;
  }

  /**
   * Replaces a dependency until the result is disposed of; what the original depends on does not
   * run. The replacement is a function, or a dependency if it needs others.
   *
   * @example
   * ```ts
   * import { App, bearerToken } from "@hawser/hawser";
   *
   * const token = bearerToken();
   * const app = new App({ guards: [token] });
   * using _ = app.override(token, () => "for tests");
   * ```
   */
  override<T>(
    original: Dependency<T>,
    replacement:
      | Dependency<NoInfer<T>>
      | ((conn: HttpConnection) => NoInfer<T | Promise<T> | AsyncGenerator<T> | Generator<T>>),
  ): Disposable {
    const key = toProvider("original", original);
    const provider = typeof replacement === "function"
      ? new Provider(replacement as Provide, { lifetime: key.lifetime })
      : new Provider((_, { value }) => value, {
        deps: { value: toProvider("replacement", replacement) },
      });
    const stack = this.#overrides.get(key) ?? [];
    this.#overrides.set(key, stack);
    const { overrides } = this.#dispatcher;
    stack.push(provider);
    overrides.set(key, provider);
    return {
      [Symbol.dispose]() {
        if (stack.includes(provider)) stack.splice(stack.lastIndexOf(provider), 1);
        if (stack.length > 0) overrides.set(key, stack.at(-1)!);
        else overrides.delete(key);
      },
    };
  }

  /** The URL of the route with this `name`, on the origin of `base` and under `rootPath`. */
  urlFor(name: string, params: Record<string, string | number>, base: string | URL): URL {
    return this.#dispatcher.urlFor(name, params, base);
  }

  /** A snapshot of the app's counters. */
  stats(): Stats {
    return this.#dispatcher.stats();
  }

  /**
   * Denies new handshakes with 503, sends what is queued, closes sockets with 1001, and waits for
   * teardowns. It returns by its `timeout` whatever peers do. A second call joins the first.
   */
  async shutdown(options: ShutdownOptions = {}): Promise<void> {
    await this.#dispatcher.shutdown(options);
  }
}
