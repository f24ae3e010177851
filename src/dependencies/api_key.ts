import { HttpException } from "../connection/errors.ts";
import { badOption, onlyKnown } from "../util/options.ts";
import { type Dependency, Provider } from "./dependency.ts";
import { reader } from "./params.ts";

/** Where {@linkcode apiKey} looks. */
export interface ApiKeyOptions {
  /** The part of the request. Default: `"header"`. */
  in?: "header" | "query" | "cookie";
  /** Default: `"x-api-key"` for a header, else `"api_key"`. */
  name?: string;
}

/**
 * Admits a client that shows one of `keys`, and gives that key; any other client gets 401. The
 * time that the comparison takes does not depend on how much of a key is right.
 *
 * @example
 * ```ts
 * import { apiKey, Router } from "@hawser/hawser";
 *
 * const internal = new Router({ prefix: "/internal", guards: [apiKey([crypto.randomUUID()])] });
 * ```
 */
export function apiKey(
  keys: string | readonly string[],
  options: ApiKeyOptions = {},
): Dependency<string> {
  const known = [keys].flat();
  if (known.length === 0 || known.some((key) => typeof key !== "string" || key === "")) {
    throw new TypeError("Cannot check API keys: give at least one, each a non-empty string");
  }
  onlyKnown(options, ["in", "name"]);
  const { in: place = "header", name = place === "header" ? "x-api-key" : "api_key" } = options;
  if (!["header", "query", "cookie"].includes(place)) {
    throw badOption("in", place, '"header", "query" or "cookie"');
  }
  const read = reader(place, name);
  return new Provider<string>(
    (conn) => {
      const given = read(conn) ?? "";
      // Every key is compared, so that the time does not tell which one matched.
      if (known.filter((key) => sameInConstantTime(given, key)).length > 0) return given;
      const headers = { "www-authenticate": "ApiKey" };
      throw new HttpException(401, "A valid API key is required", { headers });
    },
    {},
    { kind: "apiKey", in: place, name },
  );
}

/** Takes a time that depends only on the length of what the client sent. */
function sameInConstantTime(given: string, key: string): boolean {
  let difference = given.length ^ key.length;
  for (let i = 0; i < given.length; i++) {
    difference |= given.charCodeAt(i) ^ key.charCodeAt(i % key.length);
  }
  return difference === 0;
}
