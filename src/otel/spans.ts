/** Spans for handshakes and calls. No path, query, input or error message goes in one. */

import {
  type Attributes,
  type Context,
  context,
  createContextKey,
  propagation,
  type Span,
  type SpanContext,
  SpanKind,
  SpanStatusCode,
  type TextMapGetter,
  trace,
  type Tracer,
} from "@opentelemetry/api";
import { type App, dispatcherOf } from "../app/app.ts";
import type { HandshakeTracer } from "../app/dispatcher.ts";
import { type CallWrapper, wrapCalls } from "../channels/hooks.ts";
import { rawOf } from "../connection/connection.ts";
import { isNormalEnd, WebSocketException } from "../connection/errors.ts";
import { RpcError } from "../contract/errors.ts";
import { CANCELLED, INTERNAL_ERROR } from "../contract/wire.ts";
import { callAttributes, connectionAttributes } from "./rpc_attributes.ts";

const HANDSHAKE = createContextKey("hawser.handshake");

const HEADERS: TextMapGetter<Headers> = {
  get: (headers, name) => headers.get(name) ?? undefined,
  keys: (headers) => [...headers.keys()],
};

/** Starts to trace `app`. Returns the way to stop. */
export function traceApp(app: App, tracer: Tracer, common: Attributes): () => void {
  const dispatcher = dispatcherOf(app);
  dispatcher.tracer = handshakeTracer(tracer, common);
  wrapCalls(app, callTracer(tracer, common));
  return () => {
    dispatcher.tracer = undefined;
    wrapCalls(app, undefined);
  };
}

function handshakeTracer(tracer: Tracer, common: Attributes): HandshakeTracer {
  return (route, headers, answer) => {
    const parent = parentOf(headers);
    const above = trace.getSpanContext(parent);
    const span = tracer.startSpan(route === undefined ? "handshake" : `handshake ${route}`, {
      // `Deno.serve` has made the server span already.
      kind: above && above.spanId === trace.getActiveSpan()?.spanContext().spanId
        ? SpanKind.INTERNAL
        : SpanKind.SERVER,
      attributes: route === undefined ? common : { ...common, "http.route": route },
    }, parent);
    const inside = trace.setSpan(parent, span).setValue(HANDSHAKE, span.spanContext());
    const answered = context.with(inside, answer);
    answered.then(({ status }) => {
      span.setAttribute("http.response.status_code", status);
      if (status >= 500) fail(span, String(status));
      span.end();
    }, () => span.end());
    return answered;
  };
}

/** `Deno.serve` joins the trace that a request names by itself, but no other engine does. */
function parentOf(headers: Headers): Context {
  const active = context.active();
  const remote = propagation.extract(active, headers, HEADERS);
  const joined = trace.getSpanContext(active)?.traceId === trace.getSpanContext(remote)?.traceId;
  return joined && trace.getSpan(active) ? active : remote;
}

function callTracer(tracer: Tracer, common: Attributes): CallWrapper {
  return (method, ws, run, { id, kind }) =>
    rawOf(ws).context.run(() => {
      const handshake = context.active().getValue(HANDSHAKE) as SpanContext | undefined;
      const span = tracer.startSpan(`${kind} ${method}`, {
        kind: SpanKind.SERVER,
        attributes: { ...common, ...connectionAttributes(ws), ...callAttributes(method, id) },
        // As children of the handshake, a day's calls would be one trace, sampled or dropped whole.
        links: handshake ? [{ context: handshake }] : [],
      }, trace.deleteSpan(context.active()));
      const result = context.with(trace.setSpan(context.active(), span), run);
      result.catch((error) => describeFailure(span, error)).then(() => span.end());
      return result;
    });
}

/** An answer that the app chose, or a caller that left, is not an error of the server. */
function describeFailure(span: Span, error: unknown): void {
  const name = error instanceof Error ? error.name : "_OTHER";
  let code = INTERNAL_ERROR;
  if (error instanceof RpcError) code = error.code;
  else if (isNormalEnd(error) || name === "AbortError") {
    code = CANCELLED;
    span.setAttribute("hawser.cancelled", true);
  } else if (error instanceof WebSocketException) return;
  else fail(span, name);
  span.setAttribute("rpc.response.status_code", String(code));
}

function fail(span: Span, type: string): void {
  span.setAttribute("error.type", type);
  span.setStatus({ code: SpanStatusCode.ERROR });
}
