import { Connection, ioOf } from "../connection/connection.ts";
import { isNormalEnd, WebSocketException } from "../connection/errors.ts";
import { sessionOf } from "../connection/io.ts";
import type { Provider } from "../dependencies/dependency.ts";
import { type Failure, Resolver } from "../dependencies/resolver.ts";
import type { Data } from "../gateway/frame.ts";
import { refusal } from "../gateway/handshake.ts";
import type { Application, Close, Receive, Scope, Send } from "../gateway/messages.ts";
import { Session, type SessionHooks, type SessionInit } from "../gateway/session.ts";
import type { Handshake } from "../gateway/transport.ts";
import { handled, ignore } from "../util/promises.ts";
import { type ExceptionHandlers, handleError } from "./exceptions.ts";
import type { SocketRoute } from "./routes.ts";

/** What a run needs from its app. */
export interface RunnerHost {
  readonly overrides: ReadonlyMap<Provider, Provider>;
  readonly exceptionHandlers: ExceptionHandlers;
  /** The run holds nothing any more. */
  retire(run: WebSocketRunner): void;
}

/** Past this many unfinished tasks, a client over its rate limit is closed after all. */
const MAX_THROTTLED_TASKS = 16_384;

/** The application inside all middleware. */
export const innermost: Application = (scope, receive, send) => {
  const run = sessionOf(scope)?.hooks;
  if (run instanceof WebSocketRunner) return run.callHandler(scope, receive, send);
  throw new TypeError("Cannot run a route on this scope: pass on the one given, or a spread copy");
};

/** One connection's way through the app: middleware, dependencies, handler, tasks, teardown. */
export class WebSocketRunner implements SessionHooks {
  readonly session: Session;
  /** Where the app keeps it. */
  index = 0;
  readonly #host: RunnerHost;
  readonly #report: Handshake["report"];
  readonly #finished: Handshake["finished"];
  #route: SocketRoute | undefined;
  #ws: Connection | undefined;
  #resolver: Resolver | undefined;
  #tasks: Set<Promise<void>> | undefined;
  /** The first error of the handler or a task. */
  #failure: Failure | undefined;
  /** Set once that error is being answered. It rejects if the error has no outcome. */
  #answering: Promise<void> | undefined;
  /** The error that left the handler for the middleware, and the one that has been logged. */
  #escaped: Failure | undefined;
  #logged: Failure | undefined;

  constructor(host: RunnerHost, handshake: Handshake, init: SessionInit) {
    this.#host = host;
    this.#report = handshake.report;
    this.#finished = handshake.finished;
    this.session = new Session(handshake, init, this);
    handshake.started?.(this.session.life);
  }

  /**
   * Runs `application` and answers whatever it leaves unanswered. Here and in `callHandler`, a
   * suspended async function would cost more memory, for the connection's whole life, than `then`,
   * and closures more than bound methods.
   */
  start(route: SocketRoute, application: Application, scope: Scope): void {
    const { receive, send, context } = this.session;
    this.#route = route;
    context.own(() => {
      try {
        Promise.resolve(application(scope, receive, send))
          .then(this.#conclude.bind(this), this.#applicationThrew.bind(this, scope));
      } catch (error) {
        this.#applicationThrew(scope, error);
      }
      if (!context.isKept) context.keep();
    });
    this.session.started();
  }

  #applicationThrew(scope: Scope, error: unknown): void {
    this.session.context.run(() => this.#recover(error, scope));
  }

  async #recover(error: unknown, scope: Scope): Promise<void> {
    if (this.#escaped && this.#escaped.error === error) this.fail(error);
    else {
      const ws = new Connection(scope, this.session.receive, this.session.send);
      await handleError(ws, error, this.#host.exceptionHandlers).catch((e) => this.fail(e));
    }
    this.#conclude();
  }

  #conclude(): void {
    const { session } = this;
    if (!session.life.ending) {
      session.cause ??= "handler: returned";
      session.send({ type: "websocket.close" });
    }
    this.retire();
  }

  /** Leaves the app once the socket has closed. */
  async retire(): Promise<void> {
    this.session.dispose();
    await this.session.life.closed;
    this.#host.retire(this);
    this.#finished?.();
  }

  /** The outcome of an error that nothing handled. The client learns nothing about it. */
  fail(error: unknown): void {
    if (this.#logged && this.#logged.error === error) return;
    this.#logged = { error };
    this.session.log.error("unhandled", error);
    this.#report?.(error);
    const cause = "handler: threw an error";
    if (this.session.accepted) this.session.evict(1011, "Internal error", cause);
    else this.session.deny(refusal(500, "Internal Server Error"), cause);
  }

  callHandler(scope: Scope, receive: Receive, send: Send): Promise<void> {
    const ws = this.#ws = new Connection(scope, receive, send);
    const resolver = this.#resolver = new Resolver(this.session, this.#report);
    const { context, accepted } = this.session;
    // Middleware that queues its connections may have had another one call this.
    return context.own(() => {
      const called = resolver.call(ws, this.#route!, this.#host.overrides);
      // An accept has kept the context already.
      if (accepted || !ws.isOpen) context.keep();
      return called;
    }).then(
      this.#handlerEnded.bind(this, ws, resolver, false),
      this.#handlerEnded.bind(this, ws, resolver, true),
    );
  }

  #handlerEnded(ws: Connection, resolver: Resolver, threw: boolean, error: unknown): Promise<void> {
    // With no error, task or teardown, none of the app's code is left to run in its context.
    if (!threw && !this.#tasks && !resolver.holds) return this.#windUp(ws, resolver);
    return this.session.context.run(() => {
      if (threw) this.#note(error);
      return this.#windUp(ws, resolver);
    });
  }

  async #windUp(ws: Connection, resolver: Resolver): Promise<void> {
    // Tasks stop when the connection ends, so with tasks the end comes before the teardown.
    if (this.#tasks?.size) this.#answerNow();
    while (this.#tasks?.size) await Promise.all(this.#tasks);
    await this.#answering?.catch(ignore);
    // A teardown may wait for work of its own that the signal stops, and the close comes after it.
    if (resolver.holds) this.session.life.foretell(closeFor(this.#failure));
    const failure = await resolver.release(this.#failure);
    try {
      if (this.#answering) await this.#answering;
      else if (failure) await handleError(ws, failure.error, this.#host.exceptionHandlers);
    } catch (error) {
      this.#escaped = { error };
      throw error;
    } finally {
      await ioOf(ws).passedOn?.();
    }
  }

  accepting(): Promise<unknown> | undefined {
    // Middleware is accepting by itself, and may never call the handler.
    if (!this.#ws) this.session.context.keep();
    return this.#resolver?.releaseHandshake();
  }

  adopt(task: Promise<unknown>): boolean {
    if (!this.#ws) return false;
    const tasks = this.#tasks ??= new Set();
    const settled: Promise<void> = task.then(ignore, (error) => {
      if (isNormalEnd(error) && !this.#ws!.isOpen) return;
      this.#note(error);
      this.#answerNow();
    }).then(() => void tasks.delete(settled));
    tasks.add(settled);
    return true;
  }

  expired(): void {
    // The work is half done, so a generator must not resume as if it had succeeded.
    const error = new DOMException("The handshake did not end in time", "TimeoutError");
    const released = this.session.context.run(() => this.#resolver?.release({ error }));
    Promise.resolve(released).then(() => this.retire());
  }

  throttled(data: Data): boolean {
    const onExceeded = this.session.limits.rateLimit?.onExceeded;
    const ws = this.#ws;
    if (!onExceeded || !ws || (this.#tasks?.size ?? 0) > MAX_THROTTLED_TASKS) return false;
    this.session.context.run(() => ws.spawn(() => onExceeded(ws, data)));
    return true;
  }

  #note(error: unknown): void {
    const taken = this.#answering || (this.#failure && !isNormalEnd(this.#failure.error));
    if (!taken) return void (this.#failure = { error });
    if (isNormalEnd(error)) return;
    // The client has had its answer, but teardowns, the log and a test must still hear of this.
    if (!this.#failure || isNormalEnd(this.#failure.error)) this.#failure = { error };
    this.session.log.error("unhandled, as the connection ended", error);
    this.#report?.(error);
  }

  #answerNow(): void {
    this.#answering ??= handled(
      this.session.context.ensure(() => this.#answer(this.#ws!, this.#failure)),
    );
  }

  async #answer(ws: Connection, failure: Failure | undefined): Promise<void> {
    try {
      if (failure) await handleError(ws, failure.error, this.#host.exceptionHandlers);
      this.session.cause ??= "handler: returned";
      ws.close();
    } catch (error) {
      this.fail(error);
      throw error;
    }
  }
}

function closeFor(failure: Failure | undefined): Close {
  if (failure?.error instanceof WebSocketException) return failure.error;
  return { code: failure ? 1011 : 1000, reason: "" };
}
