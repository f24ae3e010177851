/** Spans for handshakes and calls. No path, query, header, input or error message goes in one. */

import {
  type Attributes,
  context,
  createContextKey,
  type Span,
  type SpanContext,
  SpanKind,
  SpanStatusCode,
  trace,
  type Tracer,
} from "@opentelemetry/api";
import { type App, dispatcherOf } from "../app/app.ts";
import type { HandshakeTracer } from "../app/dispatcher.ts";
import { type CallWrapper, wrapCalls } from "../channels/hooks.ts";
import { isNormalEnd, WebSocketException } from "../connection/errors.ts";
import { sessionOf } from "../connection/io.ts";
import { RpcError } from "../contract/errors.ts";
import type { Middleware } from "../gateway/messages.ts";

const HANDSHAKE = createContextKey("hawser.handshake");

/** The handshake span of each session. */
const handshakes = new WeakMap<object, SpanContext>();
const remembering = new WeakSet<App>();

/** A call may start in the context of whatever woke it, so its handshake is noted beforehand. */
const remember: Middleware = (next) => (scope, receive, send) => {
  const handshake = context.active().getValue(HANDSHAKE) as SpanContext | undefined;
  const session = sessionOf(scope);
  if (handshake && session) handshakes.set(session, handshake);
  return next(scope, receive, send);
};

/** Starts to trace `app`. Returns the way to stop. */
export function traceApp(app: App, tracer: Tracer, common: Attributes): () => void {
  const dispatcher = dispatcherOf(app);
  if (!remembering.has(app)) remembering.add(app.use(remember));
  dispatcher.tracer = handshakeTracer(tracer, common);
  wrapCalls(app, callTracer(tracer, common));
  return () => {
    dispatcher.tracer = undefined;
    wrapCalls(app, undefined);
  };
}

function handshakeTracer(tracer: Tracer, common: Attributes): HandshakeTracer {
  return (route, answer) => {
    const span = tracer.startSpan(route === undefined ? "handshake" : `handshake ${route}`, {
      // `Deno.serve` has made the server span already.
      kind: trace.getActiveSpan() ? SpanKind.INTERNAL : SpanKind.SERVER,
      attributes: route === undefined ? common : { ...common, "http.route": route },
    });
    const inside = trace.setSpan(context.active(), span).setValue(HANDSHAKE, span.spanContext());
    const answered = context.with(inside, answer);
    answered.then(({ status }) => {
      span.setAttribute("http.response.status_code", status);
      if (status >= 500) fail(span, String(status));
      span.end();
    }, () => span.end());
    return answered;
  };
}

function callTracer(tracer: Tracer, common: Attributes): CallWrapper {
  return (method, ws, run) => {
    const session = sessionOf(ws.scope);
    const handshake = session && handshakes.get(session);
    const span = tracer.startSpan(`call ${method}`, {
      kind: SpanKind.SERVER,
      attributes: {
        ...common,
        "http.route": ws.scope.route,
        "rpc.system.name": "jsonrpc",
        "rpc.method": method,
      },
      // As children of the handshake, a day's calls would be one trace, sampled or dropped whole.
      links: handshake ? [{ context: handshake }] : [],
    }, trace.deleteSpan(context.active()));
    const result = context.with(trace.setSpan(context.active(), span), run);
    result.catch((error) => describeFailure(span, error)).then(() => span.end());
    return result;
  };
}

/** An answer that the app chose, or a caller that left, is not an error of the server. */
function describeFailure(span: Span, error: unknown): void {
  const name = error instanceof Error ? error.name : "_OTHER";
  if (error instanceof RpcError) span.setAttribute("rpc.response.status_code", String(error.code));
  else if (isNormalEnd(error) || name === "AbortError") span.setAttribute("hawser.cancelled", true);
  else if (!(error instanceof WebSocketException)) fail(span, name);
}

function fail(span: Span, type: string): void {
  span.setAttribute("error.type", type);
  span.setStatus({ code: SpanStatusCode.ERROR });
}
