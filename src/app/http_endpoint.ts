import type { AnyParams } from "../connection/http_connection.ts";
import type { RequestConnection } from "./request_connection.ts";

/**
 * An HTTP route with one method for each verb. Other verbs get 405, and `get` also serves HEAD.
 *
 * @example
 * ```ts
 * import { App, HttpEndpoint, type RequestConnection } from "@hawser/hawser";
 *
 * class Length extends HttpEndpoint {
 *   override async post(conn: RequestConnection) {
 *     return Response.json((await conn.request.text()).length);
 *   }
 * }
 *
 * new App().http("/length", Length);
 * ```
 */
export class HttpEndpoint<Deps = unknown, Params = AnyParams> {
  /** The values of the route's `deps`. */
  readonly deps: Deps;

  /** Called by the route, once a request. */
  constructor(deps: Deps) {
    this.deps = deps;
  }

  /** Answers GET, and HEAD too unless that has a method. */
  get?(conn: RequestConnection<Params>): Response | Promise<Response>;
  /** Answers HEAD. */
  head?(conn: RequestConnection<Params>): Response | Promise<Response>;
  /** Answers POST. */
  post?(conn: RequestConnection<Params>): Response | Promise<Response>;
  /** Answers PUT. */
  put?(conn: RequestConnection<Params>): Response | Promise<Response>;
  /** Answers PATCH. */
  patch?(conn: RequestConnection<Params>): Response | Promise<Response>;
  /** Answers DELETE. */
  delete?(conn: RequestConnection<Params>): Response | Promise<Response>;
  /** Answers OPTIONS. */
  options?(conn: RequestConnection<Params>): Response | Promise<Response>;
}

const VERBS = ["get", "head", "post", "put", "patch", "delete", "options"] as const;

/** Every method that a route can have, in the order of an `Allow` header. */
export const METHODS: readonly string[] = VERBS.map((verb) => verb.toUpperCase());

function methodFor(endpoint: HttpEndpoint, verb: string): HttpEndpoint["get"] {
  return endpoint[verb as typeof VERBS[number]] ?? (verb === "head" ? endpoint.get : undefined);
}

/** The HTTP methods that a class answers. */
export function methodsOf(prototype: HttpEndpoint): string[] {
  return METHODS.filter((method) => methodFor(prototype, method.toLowerCase()));
}

/** Calls the method for a request that `methodsOf` allows. */
export function callEndpoint(
  endpoint: HttpEndpoint,
  conn: RequestConnection,
): Response | Promise<Response> {
  return methodFor(endpoint, conn.request.method.toLowerCase())!.call(endpoint, conn);
}
