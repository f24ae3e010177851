import { metrics, trace } from "@opentelemetry/api";
import { type App, dispatcherOf } from "../app/app.ts";
import { badOption, onlyKnown } from "../util/options.ts";
import { observe } from "./metrics.ts";
import { traceApp } from "./spans.ts";

/** Options of {@linkcode instrument}. */
export interface InstrumentOptions {
  /** Added to every metric and span. They tell apart the apps of one process. */
  attributes?: Readonly<Record<string, string | number | boolean>>;
}

const SCOPE = "@hawser/hawser";

/**
 * Reports the figures of `app.stats()` as metrics, and makes a span of each handshake and each
 * call, until the result is disposed of. With `OTEL_DENO=true`, Deno exports both. An OpenTelemetry
 * SDK must be registered before this is called.
 *
 * @example
 * ```ts
 * import { App } from "@hawser/hawser";
 * import { instrument } from "@hawser/hawser/otel";
 *
 * const app = new App();
 * instrument(app);
 * ```
 */
export function instrument(app: App, options: InstrumentOptions = {}): Disposable {
  onlyKnown(options, ["attributes"]);
  const attributes = checkAttributes(options.attributes ?? {});
  if (dispatcherOf(app).tracer) {
    throw new TypeError("Cannot instrument an app twice: dispose of the first result before");
  }
  const stops = [
    observe(app, metrics.getMeter(SCOPE), attributes),
    traceApp(app, trace.getTracer(SCOPE), attributes),
  ];
  return { [Symbol.dispose]: () => stops.splice(0).forEach((stop) => stop()) };
}

function checkAttributes<T extends object>(attributes: T): T {
  if (typeof attributes !== "object" || Array.isArray(attributes)) {
    throw badOption("attributes", attributes, "an object");
  }
  for (const [name, value] of Object.entries(attributes)) {
    if (["string", "number", "boolean"].includes(typeof value)) continue;
    throw badOption(`attributes.${name}`, value, "text, a number or a boolean");
  }
  return { ...attributes };
}
