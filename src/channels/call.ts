import { RpcError } from "../contract/errors.ts";
import { type Schema, type SchemaResult, toIssues } from "../contract/schema.ts";
import { type Id, INVALID_PARAMS } from "../contract/wire.ts";
import { andThen, type Eventually } from "../util/promises.ts";
import type { MethodKind } from "./hooks.ts";
import type { PendingReplies, Slot } from "./pending_replies.ts";
import { checkOutgoing } from "./validate.ts";

/** What a handler is told about the call that it is serving. */
export interface CallContext {
  /** Aborts when the client cancels the call, gives up on it, or disconnects. */
  readonly signal: AbortSignal;
}

/** A call, a stream or a map of the contract, with its handler. */
export interface Method {
  readonly kind: MethodKind;
  /** What messages call it. */
  readonly noun: string;
  readonly name: string;
  readonly input: Schema | undefined;
  /** Of a call's result, a stream's item or a map's value. */
  readonly output: Schema | undefined;
  readonly resume?: boolean | undefined;
  readonly handler: (input: unknown, peer: unknown, deps: unknown, call: CallContext) => unknown;
}

/** A request that has been admitted. */
export interface CallInit {
  readonly method: Method;
  readonly id: Id | undefined;
  readonly input: unknown;
  /** What else `params` may stand for: `[5]` is the number, unless only the list fits. */
  readonly list: unknown[] | undefined;
  readonly replies: PendingReplies;
  readonly slot: Slot;
}

/** One request, from its arrival to its answer. */
export class Call {
  readonly method: Method;
  readonly id: Id | undefined;
  readonly context: Context = new Context();
  readonly #init: CallInit;

  constructor(init: CallInit) {
    this.method = init.method;
    this.id = init.id;
    this.#init = init;
  }

  checkInput(): Eventually<unknown> {
    const schema = this.method.input?.["~standard"];
    if (!schema) return undefined;
    const { input, list } = this.#init;
    return andThen(schema.validate(input), (result) => {
      if (!result.issues || !list) return acceptInput(result);
      return andThen(schema.validate(list), (asList) => {
        // A fault inside the list shows that a list was the right reading.
        const fits = !asList.issues ||
          (!result.issues[0]?.path?.length && asList.issues[0]?.path?.length);
        return acceptInput(fits ? asList : result);
      });
    });
  }

  run(input: unknown, peer: unknown, deps: unknown): Eventually<unknown> {
    const result = this.method.handler(input, peer, deps, this.context);
    return andThen(
      // Query builders and the like are thenable without being promises.
      typeof (result as PromiseLike<unknown>)?.then === "function"
        ? Promise.resolve(result)
        : result,
      (value) => this.answer(value),
    );
  }

  abort(reason: unknown): void {
    Context.abort(this.context, reason);
  }

  /** Gives its place back. A notification has no reply. */
  settle(reply: string | undefined): void {
    this.#init.replies.settleCall(this.#init.slot, reply);
  }

  /** Turns what the handler returned into the result. */
  protected answer(value: unknown): Eventually<unknown> {
    const { output, name } = this.method;
    if (isGenerator(value)) {
      throw new TypeError(`Cannot answer "${name}" with a generator: declare it under streams`);
    }
    return output && checkOutgoing(output, value, name);
  }
}

/** Whether `value` is a generator or a generator function, async or not. */
export function isGenerator(value: unknown): boolean {
  const tag = (value as { [Symbol.toStringTag]?: unknown })?.[Symbol.toStringTag];
  return typeof tag === "string" && /^(Async)?Generator(Function)?$/.test(tag);
}

function acceptInput(result: SchemaResult<unknown>): unknown {
  if (!result.issues) return result.value;
  const issues = toIssues(result.issues);
  const fault = [issues[0]?.path, issues[0]?.message].filter(Boolean).join(": ");
  throw new RpcError(INVALID_PARAMS, `Invalid params: ${fault}`, { issues });
}

/** Most handlers never look at the signal, so it is made on demand. */
class Context implements CallContext {
  /** Set for a stream that resumes. */
  declare cursor?: string | undefined;
  #controller: AbortController | undefined;

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  static abort(context: Context, reason: unknown): void {
    (context.#controller ??= new AbortController()).abort(reason);
  }
}
