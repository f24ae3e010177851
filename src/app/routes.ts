/** Routes as a router records them, and how the routers around one change it. */

import type { Connection } from "../connection/connection.ts";
import type { Provider } from "../dependencies/dependency.ts";
import { BodyProvider } from "../dependencies/json_body.ts";
import { type Needs, plan } from "../dependencies/resolver.ts";
import type { Limits } from "../gateway/limits.ts";
import { parsePattern } from "./path_pattern.ts";
import type { RequestConnection } from "./request_connection.ts";

type Values = Record<string, unknown>;

interface Common extends Needs {
  readonly path: string;
  readonly name: string | undefined;
  readonly summary: string | undefined;
  readonly hidden: boolean;
  readonly limits: Partial<Limits>;
}

export interface SocketRoute extends Common {
  readonly kind: "websocket";
  readonly handler: (ws: Connection, deps: Values) => unknown;
}

export interface HttpRoute extends Common {
  readonly kind: "http";
  readonly methods: readonly string[];
  /** Whether it is an `HttpEndpoint`. */
  readonly isClass: boolean;
  readonly handler: (conn: RequestConnection, deps: Values) => Response | Promise<Response>;
}

export type Route = SocketRoute | HttpRoute;

/** What a router, or an include, adds to each route inside it. */
export interface Group {
  readonly prefix: string;
  readonly guards: readonly Provider[];
  readonly limits: Partial<Limits>;
}

export function nest<R extends Route>(group: Group, route: R): R {
  return {
    ...route,
    path: group.prefix + route.path,
    guards: [...group.guards, ...route.guards],
    limits: { ...group.limits, ...route.limits },
  };
}

/** Refuses a dependency that no client could satisfy. A `pathParam` with a schema may be optional. */
export function checkDependencies(route: Route): void {
  const providers = plan(route);
  const hasBody = route.kind === "http" &&
    route.methods.some((method) => method !== "GET" && method !== "HEAD");
  if (!hasBody && providers.some((provider) => provider instanceof BodyProvider)) {
    throw new TypeError(
      `Cannot add route "${route.path}": a GET has no body for jsonBody() to read`,
    );
  }
  const names = parsePattern(route.path).map((segment) => "name" in segment && segment.name);
  for (const { description: wanted } of providers) {
    if (wanted?.kind !== "parameter" || wanted.in !== "path" || wanted.schema) continue;
    if (names.includes(wanted.name)) continue;
    throw new TypeError(`Cannot add route "${route.path}": it has no ":${wanted.name}" to read`);
  }
}
