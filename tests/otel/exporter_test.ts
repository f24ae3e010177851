import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { engines } from "../support/engines.ts";
import { needs } from "../support/needs.ts";

// The parts of OTLP's JSON encoding that are read here.
type Attributes = { key: string; value: Record<string, unknown> }[];
interface Span {
  name: string;
  traceId: string;
  spanId: string;
  parentSpanId: string;
  attributes: Attributes;
  links: { spanId: string }[];
  status: { code: number };
}
interface Metric {
  name: string;
  sum: { dataPoints: { attributes: Attributes; asDouble: number }[] };
}
interface Export {
  resourceSpans?: { scopeSpans: { scope: { name: string }; spans: Span[] }[] }[];
  resourceMetrics?: { scopeMetrics: { scope: { name: string }; metrics: Metric[] }[] }[];
}

function plain(attributes: Attributes): Record<string, string> {
  return Object.fromEntries(attributes.map(({ key, value }) => [key, `${Object.values(value)}`]));
}

/** Runs subject.ts with Deno's exporter pointed at a collector on loopback. */
async function collect(engine: string) {
  const spans: Span[] = [];
  const series = new Map<string, number>();
  const complete = () => series.get("hawser.messages /rooms/:room sent subject") === 4;
  const settled = Promise.withResolvers<void>();
  const options = { hostname: "127.0.0.1", port: 0, onListen() {} };
  await using collector = Deno.serve(options, async (request) => {
    const { resourceSpans = [], resourceMetrics = [] }: Export = await request.json();
    for (const { scope, spans: more } of resourceSpans.flatMap((each) => each.scopeSpans)) {
      if (scope.name !== "deno") spans.push(...more);
    }
    const scopes = resourceMetrics.flatMap((each) => each.scopeMetrics);
    const ours = scopes.find(({ scope }) => scope.name === "@hawser/hawser")?.metrics ?? [];
    // Later exports may show the shutdown.
    if (complete()) return Response.json({});
    for (const { name, sum } of ours) {
      for (const { attributes, asDouble } of sum.dataPoints) {
        const { "http.route": route = "-", app, ...labels } = plain(attributes);
        series.set([name, route, ...Object.values(labels), app].join(" "), asDouble);
      }
    }
    if (complete()) settled.resolve();
    return Response.json({});
  });
  await using subject = new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", fileURLToPath(new URL("subject.ts", import.meta.url)), engine],
    stdin: "piped",
    env: {
      OTEL_DENO: "true",
      OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
      OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${collector.addr.port}`,
      OTEL_METRIC_EXPORT_INTERVAL: "100",
    },
  }).spawn();
  await Promise.race([settled.promise, subject.status]);
  await subject.stdin.close();
  assert.ok((await subject.status).success);
  return { spans, series };
}

for (const { name } of engines) {
  needs()(`Deno's exporter delivers metrics and spans (${name})`, async (t) => {
    const { spans, series } = await collect(name);
    const span = (name: string) => spans.findLast((each) => each.name === name)!;

    await t.step("metrics are labelled by route pattern", () => {
      const expected = {
        "hawser.connections /rooms/:room": 1,
        "hawser.handshakes /rooms/:room accepted": 1,
        "hawser.handshakes /rooms/:room 401": 1,
        "hawser.handshakes - 404": 1,
        "hawser.messages /rooms/:room received": 4,
        "hawser.messages /rooms/:room sent": 4,
        "hawser.queued_bytes /rooms/:room": 0,
      };
      for (const [key, n] of Object.entries(expected)) {
        assert.equal(series.get(`${key} subject`), n, key);
      }
    });

    await t.step("a handshake is a span with its status, around its dependencies", () => {
      const handshakes = spans.filter((each) => each.name.startsWith("handshake"));
      assert.deepEqual(
        handshakes.map((each) => [each.name, plain(each.attributes)["http.response.status_code"]]),
        [["handshake", "404"], ["handshake /rooms/:room", "401"], [
          "handshake /rooms/:room",
          "101",
        ]],
      );
      assert.equal(span("look up").parentSpanId, handshakes[2].spanId);
    });

    await t.step("a call is a trace of its own, linked to the handshake", () => {
      const [call, handshake] = [span("call add"), span("handshake /rooms/:room")];
      assert.notEqual(call.traceId, handshake.traceId);
      assert.deepEqual(call.links.map((link) => link.spanId), [handshake.spanId]);
      assert.equal(span("store").parentSpanId, call.spanId);
      const { "server.port": server, "client.port": client, ...rest } = plain(call.attributes);
      assert.ok(Number(server) > 0 && Number(client) > 0 && server !== client);
      assert.deepEqual(rest, {
        "app": "subject",
        "http.route": "/rooms/:room",
        "rpc.system.name": "jsonrpc",
        "rpc.method": "add",
        "jsonrpc.protocol.version": "2.0",
        "jsonrpc.request.id": "1",
        "network.protocol.name": "websocket",
        "network.transport": "tcp",
        "server.address": "127.0.0.1",
        "client.address": "127.0.0.1",
      });
    });

    await t.step("only a fault of the server is an error", () => {
      assert.deepEqual(spans.filter((each) => each.status.code === 2), [span("call crash")]);
      assert.equal(plain(span("call crash").attributes)["error.type"], "RangeError");
    });

    await t.step("a call that fails has the code of its answer", () => {
      assert.deepEqual(
        ["add", "refuse", "crash", "_OTHER"]
          .map((name) => plain(span(`call ${name}`).attributes)["rpc.response.status_code"]),
        [undefined, "409", "-32603", "-32601"],
      );
    });

    await t.step("a handshake joins the trace that its request names", () => {
      assert.equal(span("handshake /rooms/:room").traceId, "ab".repeat(16));
    });

    await t.step("nothing that a client chose gets out", () => {
      assert.doesNotMatch(JSON.stringify([spans, [...series]]), /SECRET/);
    });
  });
}
