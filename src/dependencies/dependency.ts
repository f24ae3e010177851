import type { HttpConnection } from "../connection/http_connection.ts";
import type { Schema } from "../contract/schema.ts";
import { badOption, onlyKnown } from "../util/options.ts";
import { show } from "../util/show.ts";

/** A value that is made once a connection, at its handshake. Make one with {@linkcode dependency}. */
export interface Dependency<T = unknown> {
  /** Carries the type. There is no such property at run time. */
  readonly "~value": T;
}

/** Dependencies by the names under which they are injected. */
export type Deps = Readonly<Record<string, Dependency>>;

/** The values of those dependencies. */
export type Resolved<D extends Deps> = {
  -readonly [Name in keyof D]: D[Name] extends Dependency<infer T> ? T : never;
};

/** @internal */
export type Provided<Result> = Result extends AsyncGenerator<infer T, unknown, never> ? T
  : Result extends Generator<infer T, unknown, never> ? T
  : Awaited<Result>;

/** Options of {@linkcode dependency}. */
export interface DependencyOptions<D extends Deps> {
  /** What it needs. These are resolved first, in this order. */
  deps?: D;
  /** When a generator resumes: as the handler ends (the default), or at `accept()`. */
  lifetime?: "connection" | "handshake";
}

export type Place = "path" | "query" | "header" | "cookie";

/** What a ready-made dependency reads from a request, for generated documents. */
export type Description =
  | { kind: "parameter"; in: Place; name: string; schema: Schema | undefined }
  | { kind: "apiKey"; in: Exclude<Place, "path">; name: string }
  | { kind: "bearer"; query: string | false; subprotocol: string | false };

export type Provide = (conn: HttpConnection, deps: Record<string, unknown>) => unknown;
export type NamedProviders = readonly (readonly [name: string, provider: Provider])[];

/** A dependency as the resolver sees it. */
export class Provider<T = unknown> implements Dependency<T> {
  declare readonly "~value": T;
  readonly provide: Provide;
  readonly deps: NamedProviders;
  readonly lifetime: "connection" | "handshake";
  readonly description: Description | undefined;

  constructor(provide: Provide, options: DependencyOptions<Deps> = {}, description?: Description) {
    if (typeof provide !== "function") {
      throw new TypeError(`Cannot make a dependency of ${show(provide)}: expected a function`);
    }
    onlyKnown(options, ["deps", "lifetime"]);
    const { lifetime = "connection" } = options;
    if (lifetime !== "connection" && lifetime !== "handshake") {
      throw badOption("lifetime", lifetime, '"connection" or "handshake"');
    }
    this.provide = provide;
    this.deps = namedProviders(options.deps);
    this.lifetime = lifetime;
    this.description = description;
  }
}

export function toProvider(option: string, value: unknown): Provider {
  if (value instanceof Provider) return value;
  throw badOption(option, value, "a dependency made by dependency()");
}

export function namedProviders(deps: Deps = {}): NamedProviders {
  if (deps instanceof Provider || Array.isArray(deps)) {
    throw badOption("deps", deps, "dependencies by name, such as { user }");
  }
  return Object.entries(deps).map(([name, value]) => [name, toProvider(`deps.${name}`, value)]);
}

export function guardProviders(guards: readonly Dependency[] = []): Provider[] {
  if (!Array.isArray(guards)) throw badOption("guards", guards, "a list of dependencies");
  return guards.map((guard) => toProvider("guards", guard));
}

/**
 * Declares a value that handlers and other dependencies can ask for. `provide` may be sync, async,
 * or a generator that yields once; a handler's error is thrown in at that `yield`.
 *
 * @example
 * ```ts
 * import { App, dependency } from "@hawser/hawser";
 *
 * const scratch = dependency(async function* () {
 *   const folder = await Deno.makeTempDir();
 *   try {
 *     yield folder;
 *   } finally {
 *     await Deno.remove(folder, { recursive: true });
 *   }
 * });
 *
 * new App().websocket("/work", { deps: { scratch } }, async (ws, { scratch }) => {
 *   await ws.accept();
 *   await Deno.writeFile(`${scratch}/input`, await ws.receiveBytes());
 * });
 * ```
 */
export function dependency<Result>(
  provide: (conn: HttpConnection) => Result,
): Dependency<Provided<Result>>;
/** Declares a dependency that has dependencies of its own, or a shorter lifetime. */
export function dependency<Result, D extends Deps = Record<never, never>>(
  options: DependencyOptions<D>,
  provide: (conn: HttpConnection, deps: Resolved<D>) => Result,
): Dependency<Provided<Result>>;
export function dependency(first: Provide | DependencyOptions<Deps>, second?: Provide): Dependency {
  return typeof first === "function" ? new Provider(first) : new Provider(second!, first);
}
