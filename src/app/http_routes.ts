import { METHODS } from "./http_endpoint.ts";
import { type Match, RouteTree } from "./route_tree.ts";
import type { HttpRoute } from "./routes.ts";

/** The path has routes, but only for the methods in `allow`. */
export interface WrongMethod {
  readonly allow: readonly string[];
}

/** An app's HTTP routes, by path and method. */
export class HttpRoutes {
  readonly #tree = new RouteTree<HttpRoute>();

  add(route: HttpRoute): void {
    const clashes = (other: HttpRoute) =>
      other.methods.some((name) => route.methods.includes(name));
    this.#tree.add(route.path, route, clashes);
  }

  /** The most specific route that has `method`, or `undefined` if no route has the path. */
  match(method: string, parts: readonly string[]): Match<HttpRoute> | WrongMethod | undefined {
    const [nearest, ...further] = this.#tree.matchAll(parts);
    if (!nearest) return undefined;
    // A class is chosen by path alone: it passes no request on, and takes none that was passed on.
    const candidates = nearest.some(({ route }) => route.isClass)
      ? nearest
      : [...nearest, ...further.flat().filter(({ route }) => !route.isClass)];
    const find = (name: string) => candidates.find(({ route }) => route.methods.includes(name));
    return find(method) ?? { allow: METHODS.filter(find) };
  }
}
