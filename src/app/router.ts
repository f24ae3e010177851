import type { Connection } from "../connection/connection.ts";
import type { AnyParams } from "../connection/http_connection.ts";
import {
  type Dependency,
  type Deps,
  guardProviders,
  namedProviders,
  type Resolved,
} from "../dependencies/dependency.ts";
import { LIMIT_NAMES, type LimitOptions, parseLimits } from "../gateway/limits.ts";
import type { Application } from "../gateway/messages.ts";
import { badOption, onlyKnown } from "../util/options.ts";
import { show } from "../util/show.ts";
import { callEndpoint, HttpEndpoint, methodsOf } from "./http_endpoint.ts";
import { parsePattern, type PathParams } from "./path_pattern.ts";
import type { RequestConnection } from "./request_connection.ts";
import { type Group, type HttpRoute, nest, type Route, type SocketRoute } from "./routes.ts";
import { runEndpoint, WebSocketEndpoint } from "./websocket_endpoint.ts";

/** A connection as one function. When it returns, the connection closes with 1000. */
export type WebSocketHandler<Params = AnyParams, Values = unknown> = (
  ws: Connection<Params>,
  deps: Values,
) => unknown;

/** The handler of `app.get`, `app.post` and the other verbs. */
export type HttpHandler<Params = AnyParams, Values = unknown> = (
  conn: RequestConnection<Params>,
  deps: Values,
) => Response | Promise<Response>;

/** @internal */
export type SocketTarget<Params, Values> =
  | WebSocketHandler<Params, Values>
  | (new (deps: Values) => WebSocketEndpoint<unknown, Params>);

/** @internal */
export type NoDeps = Record<never, never>;

/** Options of any route. */
export interface RouteOptions<D extends Deps = Deps> {
  /** Dependencies whose values the handler is given, under these names. */
  deps?: D;
  /** Dependencies that run for their effect, after those of the app and the routers. */
  guards?: readonly Dependency[];
  /** The name for `urlFor`. */
  name?: string;
}

/** Options of a socket route. */
export interface WebSocketOptions<D extends Deps = Deps>
  extends RouteOptions<D>, LimitOptions<Connection> {
  /** A line about the route, for generated documents. */
  summary?: string;
  /** Leaves the route out of generated documents. */
  hidden?: boolean;
}

/** Options of a router, and of `include`. */
export interface RouterOptions<Prefix extends string = string> extends LimitOptions<Connection> {
  /** Goes before each path. It starts with a slash, and does not end with one. */
  prefix?: Prefix;
  /** Dependencies that run for their effect, on each route. */
  guards?: readonly Dependency[];
}

const ROUTE_OPTIONS = ["deps", "guards", "name"];
const SOCKET_OPTIONS = [...ROUTE_OPTIONS, "summary", "hidden", ...LIMIT_NAMES];
export const ROUTER_OPTIONS: readonly string[] = ["prefix", "guards", ...LIMIT_NAMES];

/** Calls `listener` with each route of `router`, now and as they are added. */
export let watchRoutes: (router: Router<string>, listener: (route: Route) => void) => void;

export let groupOf: (router: Router<string>) => Group;

/**
 * Routes that share a prefix, guards and limits.
 *
 * @example
 * ```ts
 * import { App, Router } from "@hawser/hawser";
 *
 * const teams = new Router({ prefix: "/teams/:team" });
 * teams.websocket("/feed", async (ws) => {
 *   await ws.accept();
 *   await ws.sendText(`News of ${ws.pathParams.team}`);
 * });
 *
 * new App().include(teams, { prefix: "/v1" });
 * ```
 */
export class Router<Prefix extends string = ""> {
  readonly #group: Group;
  readonly #routes: Route[] = [];
  readonly #listeners: ((route: Route) => void)[] = [];
  readonly #included: Router<string>[] = [];

  static {
    groupOf = (router) => router.#group;
    watchRoutes = (router, listener) => {
      router.#routes.forEach(listener);
      router.#listeners.push(listener);
    };
  }

  /** Throws for a wrong option. */
  constructor(options: RouterOptions<Prefix> = {}) {
    this.#group = toGroup(options);
  }

  /** Adds a socket route. `handler` is a function or a subclass of `WebSocketEndpoint`. */
  websocket<Path extends string>(
    path: Path,
    handler: SocketTarget<PathParams<`${Prefix}${Path}`>, NoDeps>,
  ): this;
  /** Adds a socket route with dependencies or limits. */
  websocket<Path extends string, D extends Deps = NoDeps>(
    path: Path,
    options: WebSocketOptions<D>,
    handler: SocketTarget<PathParams<`${Prefix}${Path}`>, Resolved<D>>,
  ): this;
  websocket(path: string, ...rest: unknown[]): this {
    const [options, target] = optionsAndTarget<WebSocketOptions>(path, rest);
    return this.#add(socketRoute(path, options, target));
  }

  /** Adds a socket route that is a raw `Application`. */
  mount(path: string, application: Application, options: WebSocketOptions<NoDeps> = {}): this {
    optionsAndTarget(path, [application]);
    return this.websocket(
      path,
      options,
      (ws) => application(ws.scope, () => ws.receive(), (message) => ws.send(message)),
    );
  }

  /** Adds an HTTP route for GET and HEAD. */
  get<Path extends string>(
    path: Path,
    handler: HttpHandler<PathParams<`${Prefix}${Path}`>, NoDeps>,
  ): this;
  /** Adds such a route with dependencies. */
  get<Path extends string, D extends Deps = NoDeps>(
    path: Path,
    options: RouteOptions<D>,
    handler: HttpHandler<PathParams<`${Prefix}${Path}`>, Resolved<D>>,
  ): this;
  get(path: string, ...rest: unknown[]): this {
    return this.#add(httpRoute(["GET", "HEAD"], path, rest));
  }

  /** Adds an HTTP route for POST. */
  post<Path extends string>(
    path: Path,
    handler: HttpHandler<PathParams<`${Prefix}${Path}`>, NoDeps>,
  ): this;
  /** Adds such a route with dependencies. */
  post<Path extends string, D extends Deps = NoDeps>(
    path: Path,
    options: RouteOptions<D>,
    handler: HttpHandler<PathParams<`${Prefix}${Path}`>, Resolved<D>>,
  ): this;
  post(path: string, ...rest: unknown[]): this {
    return this.#add(httpRoute(["POST"], path, rest));
  }

  /** Adds an HTTP route for PUT. */
  put<Path extends string>(
    path: Path,
    handler: HttpHandler<PathParams<`${Prefix}${Path}`>, NoDeps>,
  ): this;
  /** Adds such a route with dependencies. */
  put<Path extends string, D extends Deps = NoDeps>(
    path: Path,
    options: RouteOptions<D>,
    handler: HttpHandler<PathParams<`${Prefix}${Path}`>, Resolved<D>>,
  ): this;
  put(path: string, ...rest: unknown[]): this {
    return this.#add(httpRoute(["PUT"], path, rest));
  }

  /** Adds an HTTP route for PATCH. */
  patch<Path extends string>(
    path: Path,
    handler: HttpHandler<PathParams<`${Prefix}${Path}`>, NoDeps>,
  ): this;
  /** Adds such a route with dependencies. */
  patch<Path extends string, D extends Deps = NoDeps>(
    path: Path,
    options: RouteOptions<D>,
    handler: HttpHandler<PathParams<`${Prefix}${Path}`>, Resolved<D>>,
  ): this;
  patch(path: string, ...rest: unknown[]): this {
    return this.#add(httpRoute(["PATCH"], path, rest));
  }

  /** Adds an HTTP route for DELETE. */
  delete<Path extends string>(
    path: Path,
    handler: HttpHandler<PathParams<`${Prefix}${Path}`>, NoDeps>,
  ): this;
  /** Adds such a route with dependencies. */
  delete<Path extends string, D extends Deps = NoDeps>(
    path: Path,
    options: RouteOptions<D>,
    handler: HttpHandler<PathParams<`${Prefix}${Path}`>, Resolved<D>>,
  ): this;
  delete(path: string, ...rest: unknown[]): this {
    return this.#add(httpRoute(["DELETE"], path, rest));
  }

  /** Adds an HTTP route that is a subclass of `HttpEndpoint`. */
  http(path: string, endpoint: new (deps: NoDeps) => HttpEndpoint<unknown, unknown>): this;
  /** Adds such a route with dependencies. */
  http<D extends Deps = NoDeps>(
    path: string,
    options: RouteOptions<D>,
    endpoint: new (deps: Resolved<D>) => HttpEndpoint<unknown, unknown>,
  ): this;
  http(path: string, ...rest: unknown[]): this {
    const [options, target] = optionsAndTarget<RouteOptions>(path, rest);
    const methods = target.prototype instanceof HttpEndpoint ? methodsOf(target.prototype) : [];
    if (methods.length === 0) {
      throw new TypeError(
        `Cannot add route ${show(path)}: expected an HttpEndpoint with a method such as get()`,
      );
    }
    const Endpoint = target as typeof HttpEndpoint;
    return this.#add({
      ...common(path, options, ROUTE_OPTIONS),
      kind: "http",
      methods,
      isClass: true,
      handler: (conn, deps) => callEndpoint(new Endpoint(deps), conn),
    });
  }

  /** Adds the routes of `router`, also those that it gains later. */
  include<Inner extends string>(router: Router<Inner>, options: RouterOptions = {}): this {
    if (!(router instanceof Router)) {
      throw new TypeError(`Cannot include ${show(router)}: expected a Router`);
    }
    const inner = router as Router<string>;
    if (inner.#reaches(this)) throw new TypeError("Cannot include a router in itself");
    const group = toGroup(options);
    this.#included.push(inner);
    watchRoutes(inner, (route) => this.#add(nest(group, route)));
    return this;
  }

  #reaches(other: unknown): boolean {
    return this === other || this.#included.some((router) => router.#reaches(other));
  }

  #add(inner: Route): this {
    const route = nest(this.#group, inner);
    // The empty path is the prefix itself, which an outer router may yet supply.
    if (route.path !== "") parsePattern(route.path);
    for (const listener of this.#listeners) listener(route);
    this.#routes.push(route);
    return this;
  }
}

// deno-lint-ignore ban-types
type RouteHandler = Function;

export function socketRoute(
  path: string,
  options: WebSocketOptions,
  target: RouteHandler,
): SocketRoute {
  const Endpoint = target as typeof WebSocketEndpoint;
  return {
    ...common(path, options, SOCKET_OPTIONS),
    kind: "websocket",
    handler: Endpoint === WebSocketEndpoint || target.prototype instanceof WebSocketEndpoint
      ? (ws, deps) => runEndpoint(new Endpoint(deps), ws)
      : target as SocketRoute["handler"],
  };
}

function httpRoute(methods: string[], path: string, rest: unknown[]): HttpRoute {
  const [options, target] = optionsAndTarget<RouteOptions>(path, rest);
  const handler = target as HttpRoute["handler"];
  return {
    ...common(path, options, ROUTE_OPTIONS),
    kind: "http",
    methods,
    isClass: false,
    handler,
  };
}

function optionsAndTarget<Options>(path: string, rest: unknown[]): [Options, RouteHandler] {
  const [options, target] = rest.length > 1 ? rest : [{}, rest[0]];
  if (typeof target === "function") return [options as Options, target];
  throw new TypeError(`Cannot add route ${show(path)}: expected a handler, got ${show(target)}`);
}

function common(path: string, options: WebSocketOptions, known: string[]) {
  if (path !== "") parsePattern(path);
  onlyKnown(options, known);
  const { name, summary, hidden = false } = options;
  for (const [option, value] of Object.entries({ name, summary })) {
    if (value !== undefined && typeof value !== "string") throw badOption(option, value, "text");
  }
  if (typeof hidden !== "boolean") throw badOption("hidden", hidden, "true or false");
  const deps = namedProviders(options.deps);
  const guards = guardProviders(options.guards);
  return { path, name, summary, hidden, deps, guards, limits: parseLimits(options) };
}

function toGroup(options: RouterOptions): Group {
  onlyKnown(options, ROUTER_OPTIONS);
  const { prefix = "" } = options;
  if (prefix !== "") {
    if (typeof prefix !== "string" || !prefix.startsWith("/") || prefix.endsWith("/")) {
      throw badOption(
        "prefix",
        prefix,
        "a path that starts with a slash and does not end with one",
      );
    }
    parsePattern(prefix);
  }
  return { prefix, guards: guardProviders(options.guards), limits: parseLimits(options) };
}
