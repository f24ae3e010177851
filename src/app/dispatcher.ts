import type { Provider } from "../dependencies/dependency.ts";
import { admit } from "../gateway/admission.ts";
import { denial } from "../gateway/denial.ts";
import {
  checkHandshake,
  isBadHost,
  offeredSubprotocols,
  type Refusal,
  refusal,
  wantsSocket,
} from "../gateway/handshake.ts";
import { defineHeaders, loadHeaders } from "../gateway/lazy_headers.ts";
import { DEFAULT_LIMITS, type Limits } from "../gateway/limits.ts";
import type { Address, Application, AppView, Middleware, Scope } from "../gateway/messages.ts";
import { RequestLog } from "../gateway/request_log.ts";
import { SESSION } from "../gateway/session.ts";
import { Counters, type Stats, sum } from "../gateway/stats.ts";
import type { Handshake, RequestSummary } from "../gateway/transport.ts";
import { IndexedSet } from "../util/indexed_set.ts";
import type { Log } from "../util/log.ts";
import { show } from "../util/show.ts";
import type { ExceptionHandlers } from "./exceptions.ts";
import { HttpRoutes } from "./http_routes.ts";
import { checkResponse, runHttp } from "./http_runner.ts";
import { decodeSegment, fillPattern } from "./path_pattern.ts";
import { RouteTree } from "./route_tree.ts";
import { checkDependencies, type HttpRoute, type Route, type SocketRoute } from "./routes.ts";
import { checkShutdown, dismiss, shutDown, type ShutdownOptions } from "./shutdown.ts";
import { forwarded } from "./trust_proxy.ts";
import { innermost, type RunnerHost, WebSocketRunner } from "./websocket_runner.ts";

export interface DispatcherInit {
  readonly log: Log;
  /** How many proxies are trusted. */
  readonly hops: number;
  /** What a proxy strips from each path, percent-encoded; or empty. */
  readonly rootPath: string;
  /** For a handshake that matches no route. */
  readonly denyWith: Limits["denyWith"] | undefined;
  readonly fallback: ((request: Request) => Response | Promise<Response>) | undefined;
}

/** A socket route with all that its connections share. Without a route, it answers 404. */
interface SocketEntry {
  readonly route: SocketRoute | undefined;
  readonly limits: Limits;
  readonly counters: Counters;
  readonly log: Log;
}

/** A request, read once. */
interface ParsedRequest {
  readonly handshake: Handshake;
  readonly request: RequestSummary;
  readonly url: string;
  readonly path: string;
  readonly client: Address | null;
}

/** Wraps the answering of each request for a socket. `route` is the pattern, if one matched. */
export type HandshakeTracer = (
  route: string | undefined,
  headers: Headers,
  answer: () => Promise<Response>,
) => Promise<Response>;

/** The inside of an app: takes a request from any engine to its route, and tracks what runs. */
export class Dispatcher implements RunnerHost {
  readonly routes: Route[] = [];
  readonly overrides = new Map<Provider, Provider>();
  readonly exceptionHandlers: ExceptionHandlers = new Map();
  readonly log: Log;
  readonly rootPath: string;
  tracer: HandshakeTracer | undefined;

  readonly #app: AppView;
  readonly #init: DispatcherInit;
  readonly #sockets = new RouteTree<SocketEntry>();
  readonly #pages = new HttpRoutes();
  readonly #named = new Map<string, Route>();
  readonly #routeCounters = new Map<string, Counters>();
  readonly #nowhere: SocketEntry;
  readonly #middleware: Middleware[] = [];
  #application: Application | undefined;
  readonly #runners = new IndexedSet<WebSocketRunner>();
  #stopping: Promise<void> | undefined;
  #onIdle: (() => void) | undefined;

  constructor(app: AppView, init: DispatcherInit) {
    this.#app = app;
    this.#init = init;
    this.log = init.log;
    this.rootPath = init.rootPath;
    const limits = { ...DEFAULT_LIMITS, denyWith: init.denyWith ?? DEFAULT_LIMITS.denyWith };
    this.#nowhere = { route: undefined, limits, counters: new Counters(), log: this.log };
  }

  add(route: Route): void {
    if (route.name !== undefined && this.#named.has(route.name)) {
      throw new TypeError(`Cannot add route "${route.path}": the name "${route.name}" is taken`);
    }
    checkDependencies(route);
    if (route.kind === "http") this.#pages.add(route);
    else {
      const target = this.#target(route, new Counters());
      this.#sockets.add(route.path, target);
      this.#routeCounters.set(route.path, target.counters);
    }
    if (route.name !== undefined) this.#named.set(route.name, route);
    this.routes.push(route);
  }

  use(middleware: Middleware): void {
    if (typeof middleware !== "function") {
      throw new TypeError(`Cannot use ${show(middleware)} as middleware: expected a function`);
    }
    this.#middleware.push(middleware);
    this.#application = undefined;
  }

  urlFor(name: string, params: Record<string, string | number>, base: string | URL): URL {
    const route = this.#named.get(name);
    if (!route) throw new TypeError(`Cannot make a URL: no route is named ${show(name)}`);
    const { protocol, host } = new URL(base);
    const scheme = (route.kind === "http" ? "http" : "ws") + (protocol.endsWith("s:") ? "s" : "");
    return new URL(`${scheme}://${host}${this.rootPath}${fillPattern(route.path, params)}`);
  }

  stats(): Stats {
    const routes = [...this.#routeCounters].map(([path, counters]) => [path, sum([counters])]);
    const totals = sum([this.#nowhere.counters, ...this.#routeCounters.values()]);
    return { ...totals, routes: Object.fromEntries(routes) };
  }

  /** Answers a request. It never rejects. */
  handle(handshake: Handshake): Promise<Response> {
    const incoming = this.#read(handshake);
    if (!incoming) return this.#refuseUnreadable(handshake);
    const parts = incoming.path.slice(1).split("/").map(decodeSegment);
    const isSocket = wantsSocket(incoming.request.headers);
    if (!parts.every((part) => part !== undefined)) {
      const broken = refusal(400, "The path has a broken percent-escape");
      return isSocket
        ? this.#refuse(incoming, this.#nowhere, broken)
        : Promise.resolve(broken.response);
    }

    const page = isSocket ? undefined : this.#pages.match(incoming.request.method, parts);
    if (page && "allow" in page) {
      return Promise.resolve(denial(405, undefined, { headers: { allow: page.allow.join(", ") } }));
    }
    if (page) return this.#servePage(incoming, page.route, page.params);
    const socket = this.#sockets.match(parts);
    if (socket) return this.#serveSocket(incoming, socket.route, socket.params);
    if (this.#init.fallback) return this.#fallBack(incoming);
    if (isSocket) return this.#serveSocket(incoming, this.#nowhere, {});
    return Promise.resolve(denial(404));
  }

  /** Answers a request that another router has matched. */
  handleAt(
    route: SocketRoute,
    handshake: Handshake,
    params: Scope["pathParams"],
  ): Promise<Response> {
    const incoming = this.#read(handshake);
    if (!incoming) return this.#refuseUnreadable(handshake);
    return this.#serveSocket(incoming, this.#target(route, this.#nowhere.counters), params);
  }

  /** Logs and counts a request that an engine refused by itself. */
  refused(status: number, detail: string, cause: string | undefined, client: Address | null): void {
    new RequestLog(this.#nowhere, "", client).denied(status, detail, cause);
  }

  shutdown(options: ShutdownOptions): Promise<void> {
    const checked = checkShutdown(options);
    return this.#stopping ??= (async () => {
      const idle = new Promise<void>((resolve) => this.#onIdle = resolve);
      if (this.#runners.size === 0) return;
      if (await shutDown(this.#runners.map((runner) => runner.session), idle, checked)) return;
      this.log.warn(`shutdown left ${this.#runners.size} handlers running, past its timeout`);
    })();
  }

  retire(runner: WebSocketRunner): void {
    this.#runners.delete(runner);
    if (this.#runners.size === 0) this.#onIdle?.();
  }

  #target(route: SocketRoute, counters: Counters): SocketEntry {
    return { route, limits: { ...DEFAULT_LIMITS, ...route.limits }, counters, log: this.log };
  }

  #read(handshake: Handshake): ParsedRequest | undefined {
    const request = handshake.summary ?? handshake.request;
    // The URL is built from the Host header as it came, which could break it or supply its path.
    const parsed = URL.parse(request.url);
    if (!parsed || isBadHost(request.headers.get("host") ?? "localhost")) return undefined;
    const direct = { url: parsed.href, client: handshake.client };
    const { hops } = this.#init;
    const { url, client } = hops > 0 ? forwarded(direct, request.headers, hops) : direct;
    return { handshake, request, url, client, path: parsed.pathname };
  }

  #serveSocket(
    incoming: ParsedRequest,
    target: SocketEntry,
    params: Scope["pathParams"],
  ): Promise<Response> {
    if (!this.tracer) return this.#open(incoming, target, params);
    const headers = loadHeaders(incoming.request.headers);
    return this.tracer(target.route?.path, headers, () => this.#open(incoming, target, params));
  }

  #open(
    incoming: ParsedRequest,
    target: SocketEntry,
    pathParams: Scope["pathParams"],
  ): Promise<Response> {
    const { handshake, client } = incoming;
    const { method, headers } = incoming.request;
    const wrong = wantsSocket(headers)
      ? checkHandshake(method, headers)
      : refusal(426, "This route takes WebSocket connections", { upgrade: "websocket" });
    if (wrong) return this.#refuse(incoming, target, wrong);

    const { promise, resolve: respond } = Promise.withResolvers<Response>();
    const { route, limits, counters } = target;
    const subprotocols = offeredSubprotocols(headers);
    const log = new RequestLog(target, incoming.path, client);
    const runner = new WebSocketRunner(this, handshake, {
      limits,
      counters,
      log,
      subprotocols,
      respond,
    });
    const { session } = runner;
    this.#runners.add(runner);
    try {
      if (this.#onIdle) dismiss(session);
      else if (!route) session.deny(refusal(404, "Not Found"));
      else {
        const scope = {
          type: "websocket" as const,
          url: incoming.url.replace("http", "ws"),
          client,
          route: route.path,
          pathParams,
          subprotocols,
          state: {},
          app: this.#app,
          [SESSION]: session,
        } as unknown as Scope;
        defineHeaders(scope, headers);
        if (admit(session, scope, headers.get("origin"))) {
          this.#application ??= this.#middleware.reduceRight((next, wrap) => wrap(next), innermost);
          runner.start(route, this.#application, scope);
          return promise;
        }
      }
    } catch (error) {
      runner.fail(error);
    }
    runner.retire();
    return promise;
  }

  #refuseUnreadable({ client }: Handshake): Promise<Response> {
    const detail = "The URL or the Host header is malformed";
    this.refused(400, detail, undefined, client);
    return Promise.resolve(denial(400, detail));
  }

  #refuse(
    incoming: ParsedRequest,
    target: SocketEntry,
    { response, detail }: Refusal,
  ): Promise<Response> {
    new RequestLog(target, incoming.path, incoming.client).denied(response.status, detail);
    return Promise.resolve(response);
  }

  #servePage(
    incoming: ParsedRequest,
    route: HttpRoute,
    pathParams: Scope["pathParams"],
  ): Promise<Response> {
    const { url, client, path, handshake: { request } } = incoming;
    const headers = new Headers(request.headers);
    const shared = { route: route.path, state: {}, app: this.#app };
    const scope = { type: "http" as const, url, headers, client, pathParams, ...shared };
    return runHttp(this, {
      route,
      request,
      scope,
      log: new RequestLog(this.#nowhere, path, client),
    });
  }

  async #fallBack({ handshake, path, client }: ParsedRequest): Promise<Response> {
    try {
      return checkResponse(await this.#init.fallback!(handshake.request));
    } catch (error) {
      new RequestLog(this.#nowhere, path, client).error("unhandled in the fallback", error);
      return denial(500, "Internal Server Error");
    }
  }
}
