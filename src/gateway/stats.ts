/** Counters since the app was made, and gauges of what is there now. */
export interface Figures {
  /** Sockets that are open now, those that are still closing included. */
  connections: number;
  /** Handshakes by outcome: `accepted`, `abandoned` (the client left), or a denial's status. */
  handshakes: Record<string, number>;
  /** Messages taken from clients and handed to the engine. */
  messages: { received: number; sent: number };
  /** The payload bytes of those messages. */
  bytes: { received: number; sent: number };
  /** Ended sockets by close code. */
  closes: Record<number, number>;
  /** Bytes that wait in inboxes and outboxes now. */
  queuedBytes: number;
  /** Streams that are open now. Absent until there has been one. */
  streams?: number;
  /** Watches of maps that are open now. Absent until there has been one. */
  watches?: number;
}

/** The gauges that channels keep. An app that uses neither does not report them. */
export const GAUGES = ["streams", "watches"] as const;
export type Gauge = typeof GAUGES[number];

/** What `app.stats()` returns: the app's totals, and the same for each route. */
export interface Stats extends Figures {
  /** By route pattern. Handshakes that match no route count in the totals only. */
  routes: Record<string, Figures>;
}

/** The live counters of one route. Flat, because the path of every message touches them. */
export class Counters {
  connections = 0;
  messagesIn = 0;
  messagesOut = 0;
  bytesIn = 0;
  bytesOut = 0;
  queuedBytes = 0;
  readonly handshakes: Record<string, number> = {};
  readonly closes: Record<number, number> = {};
  readonly gauges: Pick<Figures, Gauge> = {};

  /** One has opened, or with -1 ended. */
  count(gauge: Gauge, by: 1 | -1): void {
    tally(this.gauges, gauge, by);
  }
}

export function tally<K extends PropertyKey>(counts: { [_ in K]?: number }, key: K, by = 1): void {
  counts[key] = (counts[key] ?? 0) + by;
}

/** A snapshot of the sum of `all`. */
export function sum(all: Iterable<Counters>): Figures {
  const total: Figures = {
    connections: 0,
    handshakes: {},
    messages: { received: 0, sent: 0 },
    bytes: { received: 0, sent: 0 },
    closes: {},
    queuedBytes: 0,
  };
  for (const counters of all) {
    total.connections += counters.connections;
    total.messages.received += counters.messagesIn;
    total.messages.sent += counters.messagesOut;
    total.bytes.received += counters.bytesIn;
    total.bytes.sent += counters.bytesOut;
    total.queuedBytes += counters.queuedBytes;
    for (const gauge of GAUGES) {
      if (gauge in counters.gauges) tally(total, gauge, counters.gauges[gauge]);
    }
    for (const [key, n] of Object.entries(counters.handshakes)) tally(total.handshakes, key, n);
    for (const [key, n] of Object.entries(counters.closes)) tally(total.closes, Number(key), n);
  }
  return total;
}
