import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { metrics, SpanStatusCode, trace } from "@opentelemetry/api";
import { App, channel, contract, Hub, type Logger, WebSocketException } from "../../mod.ts";
import { rawOf } from "../../src/connection/connection.ts";
import { instrument } from "../../src/otel/mod.ts";
import { connect, DenialError } from "../../src/testing/mod.ts";
import { needs } from "../support/needs.ts";

const logger: Logger = { debug() {}, info() {}, warn() {}, error() {} };

function echo(): App {
  return new App().websocket("/echo/:id", async (ws) => {
    await ws.accept();
    for await (const text of ws.iterText()) await ws.sendText(text);
  });
}

/** Registers the SDK, with metrics that are read as Prometheus reads them. */
async function sdk() {
  const { MeterProvider } = await import("npm:@opentelemetry/sdk-metrics@3.1.2");
  const prometheus = await import("npm:@opentelemetry/exporter-prometheus@0.302.0");
  const tracing = await import("npm:@opentelemetry/sdk-trace@3.1.2");
  const reader = new prometheus.PrometheusExporter({ preventServerStart: true });
  const meters = new MeterProvider({ readers: [reader] });
  const exporter = new tracing.InMemorySpanExporter();
  const spanProcessors = [new tracing.SimpleSpanProcessor({ exporter })];
  const tracers = new tracing.TracerProvider({ spanProcessors });
  metrics.setGlobalMeterProvider(meters);
  trace.setGlobalTracerProvider(tracers);
  return {
    async scrape(): Promise<string[]> {
      const { resourceMetrics } = await reader.collect();
      return new prometheus.PrometheusSerializer().serialize(resourceMetrics).split("\n")
        .filter((line) => line.startsWith("hawser_"))
        .map((line) => line.replace(/,otel_scope_\w+="[^"]*"/g, ""));
    },
    async spans() {
      await tracers.forceFlush();
      return exporter.getFinishedSpans();
    },
    async [Symbol.asyncDispose]() {
      metrics.disable();
      trace.disable();
      await tracers.forceFlush();
      await Promise.all([meters.shutdown(), tracers.shutdown()]);
    },
  };
}

needs()("Prometheus reads the figures of app.stats()", async () => {
  await using otel = await sdk();
  const app = echo();
  using _ = instrument(app);
  await (await connect(app, "/echo/a")).close();
  await using ws = await connect(app, "/echo/b");
  await ws.sendText("héllo");
  await ws.receiveText();
  assert.deepEqual(await otel.scrape(), [
    'hawser_connections{http_route="/echo/:id"} 1',
    'hawser_queued_bytes{http_route="/echo/:id"} 0',
    'hawser_handshakes_total{http_route="/echo/:id",hawser_outcome="accepted"} 2',
    'hawser_messages_total{http_route="/echo/:id",hawser_direction="received"} 1',
    'hawser_messages_total{http_route="/echo/:id",hawser_direction="sent"} 1',
    'hawser_message_bytes_total{http_route="/echo/:id",hawser_direction="received"} 6',
    'hawser_message_bytes_total{http_route="/echo/:id",hawser_direction="sent"} 6',
    'hawser_closes_total{http_route="/echo/:id",hawser_close_code="1000"} 1',
  ]);
});

needs()("streams and watches are reported from a route's first one on", async () => {
  await using otel = await sdk();
  const app = echo().websocket("/live", async (ws) => {
    const { counters } = rawOf(ws);
    for (const by of [1, 1, 1, -1] as const) counters.count("streams", by);
    for (const by of [1, -1] as const) counters.count("watches", by);
    await ws.accept();
  });
  using _ = instrument(app);
  assert.ok(!("streams" in app.stats()));
  await using _ws = await connect(app, "/live");
  const { streams, watches, routes } = app.stats();
  assert.deepEqual([streams, watches, routes["/live"].streams], [2, 0, 2]);
  assert.deepEqual((await otel.scrape()).filter((line) => /streams|watches/.test(line)), [
    'hawser_streams{http_route="/live"} 2',
    'hawser_watches{http_route="/live"} 0',
  ]);
});

needs()("clients cannot add series with paths or close codes", async () => {
  await using otel = await sdk();
  const app = echo();
  using _ = instrument(app);
  for (let n = 0; n < 100; n++) {
    await (await connect(app, `/echo/${n}?q=${n}`)).close(3000 + n * 20);
    await assert.rejects(connect(app, `/missing/${n}`), DenialError);
  }
  assert.deepEqual((await otel.scrape()).filter((line) => /closes|handshakes/.test(line)), [
    'hawser_handshakes_total{http_route="/echo/:id",hawser_outcome="accepted"} 100',
    'hawser_handshakes_total{hawser_outcome="404"} 100',
    'hawser_closes_total{http_route="/echo/:id",hawser_close_code="3xxx"} 50',
    'hawser_closes_total{http_route="/echo/:id",hawser_close_code="4xxx"} 50',
  ]);
});

needs()(
  "a 500 and a thrown value are errors; a cancelled call and a chosen close are not",
  async () => {
    await using otel = await sdk();
    const api = contract({ calls: { wait: {}, odd: {}, kick: {} } });
    const app = new App({ logger })
      .websocket("/broken", () => assert.fail("broken"))
      .websocket(
        "/rpc",
        channel(api, {
          calls: {
            wait: (_input, _peer, _deps, { signal }) =>
              new Promise((_, reject) => signal.onabort = () => reject(signal.reason)),
            odd: () => Promise.reject("text"),
            kick: () => Promise.reject(new WebSocketException(1008)),
          },
        }),
      );
    using _ = instrument(app);
    await assert.rejects(connect(app, "/broken"), /broken/);
    {
      await using ws = await connect(app, "/rpc");
      await ws.sendJson({ jsonrpc: "2.0", id: 1, method: "wait" });
      await ws.sendJson({ jsonrpc: "2.0", id: 2, method: "odd" });
      await ws.receiveJson();
      await ws.sendJson({ jsonrpc: "2.0", id: 3, method: "kick" });
      await assert.rejects(ws.receiveJson(), { code: 1008 });
    }
    const outcomes = (await otel.spans()).map(({ name, status, attributes }) => [
      name,
      status.code === SpanStatusCode.ERROR
        ? attributes["error.type"]
        : attributes["hawser.cancelled"],
    ]);
    assert.deepEqual(Object.fromEntries(outcomes), {
      "handshake /broken": "500",
      "handshake /rpc": undefined,
      "call odd": "_OTHER",
      "call kick": undefined,
      "call wait": true,
    });
  },
);

needs()(
  "disposing stops the reports, and a second disposal spares a later instrument",
  async () => {
    await using otel = await sdk();
    const app = echo();
    const first = instrument(app);
    first[Symbol.dispose]();
    await (await connect(app, "/echo/a")).close();
    assert.deepEqual([await otel.scrape(), await otel.spans()], [[], []]);

    using _ = instrument(app);
    first[Symbol.dispose]();
    await (await connect(app, "/echo/a")).close();
    assert.equal((await otel.spans()).length, 1);
  },
);

Deno.test("an instrumented app works with no provider and no permission", async () => {
  const app = echo();
  using _ = instrument(app);
  await using ws = await connect(app, "/echo/a");
  await ws.sendText("a");
  assert.equal(await ws.receiveText(), "a");
});

Deno.test("misuse fails at start-up", () => {
  const app = echo();
  assert.throws(() => instrument(app, { attributes: { a: {} as never } }), /"attributes.a"/);
  assert.throws(() => instrument(app, { attributes: "a" as never }), /"attributes"/);
  assert.throws(() => instrument(app, { labels: {} } as never), /"labels"/);
  using _ = instrument(app);
  assert.throws(() => instrument(app), /twice/);
});

needs()("the main entry point loads nothing of OpenTelemetry", async () => {
  const main = fileURLToPath(new URL("../../mod.ts", import.meta.url));
  const info = await new Deno.Command(Deno.execPath(), { args: ["info", "--json", main] }).output();
  const { modules }: { modules: { specifier: string }[] } = JSON.parse(
    new TextDecoder().decode(info.stdout),
  );
  assert.ok(modules.some(({ specifier }) => specifier.endsWith("/app.ts")));
  assert.deepEqual(
    modules.filter(({ specifier }) => /opentelemetry|\/src\/otel\//.test(specifier)),
    [],
  );
});

needs()("a stream and a watch are each one span, from their start to their end", async () => {
  const { z } = await import("npm:zod@4.6.7");
  await using otel = await sdk();
  await using hub = new Hub();
  const api = contract({
    streams: { count: { item: z.number() } },
    maps: { all: { value: z.number() } },
  });
  const app = new App({ logger }).websocket(
    "/",
    channel(api, {
      streams: { count: () => ReadableStream.from([1, 2]) },
      maps: { all: () => hub.map("a") },
    }),
  );
  using _ = instrument(app);
  {
    await using ws = await connect(app, "/");
    await ws.sendJson({ jsonrpc: "2.0", id: 1, method: "count" });
    for (let i = 0; i < 3; i++) await ws.receiveJson();
    await ws.sendJson({ jsonrpc: "2.0", id: 2, method: "all" });
    await ws.receiveJson();
    assert.deepEqual([app.stats().streams, app.stats().watches], [0, 1]);
  }
  const spans = (await otel.spans()).map((
    { name, attributes },
  ) => [name, attributes["hawser.cancelled"]]);
  assert.deepEqual(spans.slice(1), [["stream count", undefined], ["watch all", true]]);
});
