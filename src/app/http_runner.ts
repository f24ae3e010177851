import { Connection, ioOf } from "../connection/connection.ts";
import { type Failure, Resolver } from "../dependencies/resolver.ts";
import { denial } from "../gateway/denial.ts";
import { stateError } from "../gateway/errors.ts";
import { checkHeaders } from "../gateway/handshake.ts";
import { Lifetime } from "../gateway/lifetime.ts";
import type { HttpScope, OutgoingMessage } from "../gateway/messages.ts";
import type { RequestLog } from "../gateway/request_log.ts";
import { ResponseWriter } from "../gateway/response_writer.ts";
import { ignore } from "../util/promises.ts";
import { show } from "../util/show.ts";
import { handleError } from "./exceptions.ts";
import { RequestConnection } from "./request_connection.ts";
import type { HttpRoute } from "./routes.ts";
import type { RunnerHost } from "./websocket_runner.ts";

export interface HttpRequest {
  readonly route: HttpRoute;
  readonly request: Request;
  readonly scope: HttpScope;
  readonly log: RequestLog;
}

/** Checks what the application answers an HTTP request with. */
export function checkResponse(response: unknown): Response {
  if (!(response instanceof Response)) {
    throw new TypeError(`Cannot answer with ${show(response)}: return a Response`);
  }
  checkHeaders(response.headers);
  return response;
}

/** Answers one HTTP request: dependencies, handler, teardown. It never rejects. */
export async function runHttp(host: RunnerHost, call: HttpRequest): Promise<Response> {
  const { route, request, scope, log } = call;
  const life = new Lifetime();
  const conn = new RequestConnection(scope, request, life);
  const resolver = new Resolver({ life, log });
  let response: Response | undefined;
  let failure: Failure | undefined;
  try {
    response = checkResponse(await resolver.call(conn, route, host.overrides));
  } catch (error) {
    failure = { error };
  }
  life.finish({ code: 1000, reason: "The request has been answered" });
  failure = await resolver.release(failure);
  return failure ? await answerError(host, call, failure.error) : response!;
}

/** Exception handlers take a `Connection`, so here they get one that can only be denied. */
function answerError(
  host: RunnerHost,
  { scope, log }: HttpRequest,
  error: unknown,
): Promise<Response> {
  const { promise, resolve } = Promise.withResolvers<Response>();
  let writer: ResponseWriter | undefined;
  async function send(message: OutgoingMessage): Promise<void> {
    if (message.type === "websocket.close") resolve(denial(403, message.reason || undefined));
    else if (message.type === "websocket.http.response.start") {
      writer = new ResponseWriter(message, {
        respond: resolve,
        broken: ignore,
        patience: Infinity,
      });
    } else if (message.type === "websocket.http.response.body") {
      await writer!.write(message.body, message.moreBody ?? false);
    } else throw stateError("accept", "on an HTTP route", "return a Response");
  }
  const receive = () => Promise.resolve({ type: "websocket.connect" } as const);
  const ws = new Connection({ ...scope, type: "websocket", subprotocols: [] }, receive, send);
  handleError(ws, error, host.exceptionHandlers)
    .then(() => ioOf(ws).passedOn?.())
    .then(() => ws.signal.aborted || Promise.reject(error))
    .catch((unhandled) => {
      log.error("unhandled", unhandled);
      writer?.abort();
      resolve(denial(500, "Internal Server Error"));
    });
  return promise;
}
