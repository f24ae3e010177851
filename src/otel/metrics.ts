/** `app.stats()` as metrics. They are read when they are collected, so a message costs no more. */

import type { Attributes, BatchObservableResult, Meter } from "@opentelemetry/api";
import type { App } from "../app/app.ts";
import { type Figures, GAUGES, tally } from "../gateway/stats.ts";

/** Starts to report the figures of `app`. Returns the way to stop. */
export function observe(app: App, meter: Meter, common: Attributes): () => void {
  const counter = (name: string, unit: string, description: string) =>
    meter.createObservableCounter(`hawser.${name}`, { unit, description });
  const level = (name: string, unit: string, description: string) =>
    meter.createObservableUpDownCounter(`hawser.${name}`, { unit, description });

  const connections = level("connections", "{connection}", "Sockets that are open");
  const queued = level("queued_bytes", "By", "Bytes that wait in inboxes and outboxes");
  const gauges = {
    streams: level("streams", "{stream}", "Streams that are open"),
    watches: level("watches", "{watch}", "Watches of maps that are open"),
  };
  const handshakes = counter("handshakes", "{handshake}", "Handshakes by outcome");
  const messages = counter("messages", "{message}", "Messages received and sent");
  const bytes = counter("message_bytes", "By", "Payload bytes received and sent");
  const closes = counter("closes", "{connection}", "Ended sockets by close code");

  function report(result: BatchObservableResult, figures: Figures, labels: Attributes): void {
    result.observe(connections, figures.connections, labels);
    result.observe(queued, figures.queuedBytes, labels);
    for (const gauge of GAUGES) {
      if (figures[gauge] !== undefined) result.observe(gauges[gauge], figures[gauge], labels);
    }
    for (const direction of ["received", "sent"] as const) {
      const directed = { ...labels, "hawser.direction": direction };
      result.observe(messages, figures.messages[direction], directed);
      result.observe(bytes, figures.bytes[direction], directed);
    }
    for (const [outcome, n] of Object.entries(figures.handshakes)) {
      result.observe(handshakes, n, { ...labels, "hawser.outcome": outcome });
    }
    for (const [code, n] of Object.entries(groupCloses(figures.closes))) {
      result.observe(closes, n, { ...labels, "hawser.close_code": code });
    }
  }

  function collect(result: BatchObservableResult): void {
    const { routes, handshakes: unmatched } = app.stats();
    for (const [route, figures] of Object.entries(routes)) {
      report(result, figures, { ...common, "http.route": route });
      for (const [outcome, n] of Object.entries(figures.handshakes)) unmatched[outcome] -= n;
    }
    for (const [outcome, n] of Object.entries(unmatched)) {
      if (n > 0) result.observe(handshakes, n, { ...common, "hawser.outcome": outcome });
    }
  }

  const instruments = [
    connections,
    queued,
    handshakes,
    messages,
    bytes,
    closes,
    ...Object.values(gauges),
  ];
  meter.addBatchObservableCallback(collect, instruments);
  return () => meter.removeBatchObservableCallback(collect, instruments);
}

/** A client may close with any of thousands of codes, so only the standard ones are told apart. */
function groupCloses(closes: Figures["closes"]): Record<string, number> {
  const groups: Record<string, number> = {};
  for (const [key, n] of Object.entries(closes)) {
    const code = Number(key);
    if (code >= 1000 && code <= 1015) tally(groups, key, n);
    else tally(groups, code >= 3000 && code <= 4999 ? `${key[0]}xxx` : "other", n);
  }
  return groups;
}
