import { HttpException, isNormalEnd, WebSocketException } from "../connection/errors.ts";
import type { HttpConnection } from "../connection/http_connection.ts";
import type { Lifetime } from "../gateway/lifetime.ts";
import { DONE } from "../util/promises.ts";
import type { NamedProviders, Provider } from "./dependency.ts";

/** An error, boxed because anything can be thrown, `undefined` too. */
export interface Failure {
  readonly error: unknown;
}

/** What a route needs resolved. */
export interface Needs {
  readonly guards: readonly Provider[];
  readonly deps: NamedProviders;
}

interface Callable<Conn, Result> extends Needs {
  handler(conn: Conn, deps: Record<string, unknown>): Result;
}

export interface ResolverContext {
  readonly life: Lifetime;
  readonly log: { error(message: string, error: unknown): void };
  readonly context?: { keep(): void };
}

type Suspended = AsyncGenerator<unknown> | Generator<unknown>;

interface Held {
  readonly generator: Suspended;
  readonly lifetime: Provider["lifetime"];
}

/** The providers that `needs` reaches, each once, and after those that it depends on. */
export function plan(needs: Needs, overrides?: ReadonlyMap<Provider, Provider>): Provider[] {
  const order = new Set<Provider>();
  const visiting = new Set<Provider>();
  function visit(provider: Provider): void {
    if (order.has(provider)) return;
    if (visiting.has(provider)) {
      throw new TypeError("Cannot resolve an override that depends on what it replaces");
    }
    visiting.add(provider);
    for (const [, inner] of (overrides?.get(provider) ?? provider).deps) visit(inner);
    order.add(provider);
  }
  needs.guards.forEach(visit);
  for (const [, provider] of needs.deps) visit(provider);
  return [...order];
}

const plans = new WeakMap<Needs, Provider[]>();

/** Resolves the dependencies of one connection, and tears each down exactly once. */
export class Resolver {
  readonly #context: ResolverContext;
  readonly #report: ((error: unknown) => void) | undefined;
  #held: Held[] = [];
  /** Teardowns never overlap: each round waits for the one before. */
  #releasing: Promise<Failure | undefined> | undefined;

  /** `report` also hears of a teardown that fails. */
  constructor(context: ResolverContext, report?: (error: unknown) => void) {
    this.#context = context;
    this.#report = report;
  }

  /** Whether anything is left to tear down. */
  get holds(): boolean {
    return this.#held.length > 0;
  }

  /**
   * Runs the guards, the other dependencies and the handler, and stops early if the connection
   * ends. It waits for nothing that is not a promise, so a handshake can be answered at once.
   */
  call<Conn extends HttpConnection, Result>(
    conn: Conn,
    needs: Callable<Conn, Result>,
    overrides: ReadonlyMap<Provider, Provider>,
  ): Promise<Result> {
    if (needs.guards.length + needs.deps.length > 0) return this.#resolve(conn, needs, overrides);
    // An async function would wrap the handler's promise in another, for the connection's life.
    try {
      const { handler } = needs;
      return Promise.resolve(handler(conn, {}));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async #resolve<Conn extends HttpConnection, Result>(
    conn: Conn,
    needs: Callable<Conn, Result>,
    overrides: ReadonlyMap<Provider, Provider>,
  ): Promise<Result> {
    let order = overrides.size > 0 ? plan(needs, overrides) : plans.get(needs);
    if (!order) plans.set(needs, order = plan(needs));
    const values = new Map<Provider, unknown>();
    const { life } = this.#context;
    for (const declared of order) {
      const { provide, deps, lifetime } = overrides.get(declared) ?? declared;
      let value = provide(conn, pick(deps, values));
      if (isGenerator(value)) {
        const first = await value.next();
        if (first.done) throw new TypeError("Cannot use a generator dependency that never yields");
        this.#held.push({ generator: value, lifetime });
        // Its teardown must see a store that it, or one before it, has entered.
        this.#context.context?.keep();
        value = first.value;
      } else if (typeof (value as PromiseLike<unknown> | undefined)?.then === "function") {
        value = await value;
      }
      if (life.ending) throw life.disconnect();
      values.set(declared, value);
    }
    const { handler } = needs;
    return handler(conn, pick(needs.deps, values));
  }

  /** Tears down those with a handshake lifetime, if there are any. */
  releaseHandshake(): Promise<unknown> | undefined {
    const early = this.#held.filter((held) => held.lifetime === "handshake");
    if (early.length === 0) return undefined;
    this.#held = this.#held.filter((held) => !early.includes(held));
    return this.#release(early, undefined);
  }

  /** Tears down the rest. Returns `failure`, or the answer that a generator turned it into. */
  release(failure: Failure | undefined): Promise<Failure | undefined> {
    return this.#release(this.#held.splice(0), failure);
  }

  #release(held: Held[], failure: Failure | undefined): Promise<Failure | undefined> {
    return this.#releasing = (this.#releasing ?? DONE).then(async () => {
      for (const { generator } of held.reverse()) failure = await this.#resume(generator, failure);
      return failure;
    });
  }

  async #resume(generator: Suspended, failure: Failure | undefined): Promise<Failure | undefined> {
    try {
      const failed = failure && !isNormalEnd(failure.error);
      const { done } = await (failed ? generator.throw(failure.error) : generator.next());
      if (!done) {
        await generator.return(undefined);
        throw new TypeError("Cannot use a generator dependency that yields twice");
      }
    } catch (error) {
      if ((failure && error === failure.error) || isNormalEnd(error)) return failure;
      const isAnswer = error instanceof HttpException || error instanceof WebSocketException;
      if (failure && isAnswer) return { error };
      this.#context.log.error("a dependency's teardown failed", error);
      this.#report?.(error);
    }
    return failure;
  }
}

function pick(deps: NamedProviders, values: Map<Provider, unknown>): Record<string, unknown> {
  const picked: Record<string, unknown> = {};
  for (const [name, provider] of deps) picked[name] = values.get(provider);
  return picked;
}

function isGenerator(value: unknown): value is Suspended {
  const tag = (value as { [Symbol.toStringTag]?: unknown } | undefined)?.[Symbol.toStringTag];
  return tag === "AsyncGenerator" || tag === "Generator";
}
