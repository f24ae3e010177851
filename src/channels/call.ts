import type { CallDefinition } from "../contract/contract.ts";
import { RpcError } from "../contract/errors.ts";
import { toIssues } from "../contract/schema.ts";
import { decodeParams, type Id, INVALID_PARAMS } from "../contract/wire.ts";
import { andThen, type Eventually } from "../util/promises.ts";
import type { Request } from "./parser.ts";
import type { PendingReplies } from "./pending_replies.ts";
import { checkOutgoing } from "./validate.ts";

/** What a handler is told about the call that it is serving. */
export interface CallContext {
  /** Aborts when the client cancels the call, gives up on it, or disconnects. */
  readonly signal: AbortSignal;
}

/** A call of the contract, with its handler. */
export interface Method extends CallDefinition {
  readonly handler: (input: unknown, peer: unknown, deps: unknown, call: CallContext) => unknown;
}

/** One request, from its arrival to its answer. */
export class Call {
  readonly name: string;
  readonly id: Id | undefined;
  readonly method: Method;
  readonly replies: PendingReplies;
  readonly context: Context = new Context();
  readonly #params: unknown;

  constructor(request: Request, method: Method, replies: PendingReplies) {
    this.name = request.method;
    this.id = request.id;
    this.#params = request.params;
    this.method = method;
    this.replies = replies;
  }

  checkInput(): Eventually<unknown> {
    const schema = this.method.input;
    if (!schema) return undefined;
    return andThen(schema["~standard"].validate(decodeParams(this.#params)), (result) => {
      if (!result.issues) return result.value;
      const issues = toIssues(result.issues);
      const fault = [issues[0]?.path, issues[0]?.message].filter(Boolean).join(": ");
      throw new RpcError(INVALID_PARAMS, `Invalid params: ${fault}`, { issues });
    });
  }

  run(input: unknown, peer: unknown, deps: unknown): Eventually<unknown> {
    const { handler, output } = this.method;
    const result = handler(input, peer, deps, this.context);
    return andThen(
      // Query builders and the like are thenable without being promises.
      typeof (result as PromiseLike<unknown>)?.then === "function"
        ? Promise.resolve(result)
        : result,
      (value) => output && checkOutgoing(output, value, this.name),
    );
  }
}

/** Most handlers never look at the signal, so it is made on demand. */
class Context implements CallContext {
  #controller: AbortController | undefined;

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  static abort(context: Context, reason: unknown): void {
    (context.#controller ??= new AbortController()).abort(reason);
  }
}

export function abort(call: Call, reason: unknown): void {
  Context.abort(call.context, reason);
}
