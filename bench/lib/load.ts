/** Closed-loop loads. Every message is checked for its kind, its bytes and its place in the order. */

import type { Client, Clients } from "./clients.ts";
import {
  bytesOf,
  clientFrame,
  COMPRESSED,
  compressedFrame,
  concat,
  inflate,
  Opcode,
} from "./frames.ts";
import { sameBytes } from "./libc.ts";
import { cpuTime } from "./process.ts";
import { Histogram } from "./stats.ts";

type Data = string | Uint8Array;

/** What a load sends, and expects back. */
export interface Traffic {
  /** The message at a place in the cycle. No two should be equal, or a loss could go unseen. */
  message(index: number): Data;
  /** The answer to that message. The default is the message itself. */
  reply?(index: number): Data;
  /** Messages written at once. The next burst follows when all of them have come back. */
  inFlight: number;
}

const BURSTS_IN_CYCLE = 8;

/** A cycle of ready-made bursts, and the check of what they bring back. */
export class Script {
  readonly inFlight: number;
  readonly #bursts: Uint8Array[];
  readonly #replies: Uint8Array[];
  /** The last compressed form of each reply that was found right, which saves inflating it again. */
  readonly #compressed: (Uint8Array | undefined)[] = [];
  readonly #opcode: number;

  constructor({ message, reply = message, inFlight }: Traffic, compresses = false) {
    const toFrame = compresses ? compressedFrame : clientFrame;
    this.inFlight = inFlight;
    this.#bursts = Array.from(
      { length: BURSTS_IN_CYCLE },
      (_, burst) =>
        concat(
          Array.from({ length: inFlight }, (_, i) => toFrame(message(burst * inFlight + i))),
        ),
    );
    this.#replies = Array.from({ length: BURSTS_IN_CYCLE * inFlight }, (_, i) => bytesOf(reply(i)));
    this.#opcode = typeof reply(0) === "string" ? Opcode.TEXT : Opcode.BINARY;
  }

  /** The frames that follow `sent` messages. */
  burst(sent: number): Uint8Array {
    return this.#bursts[(sent / this.inFlight) % BURSTS_IN_CYCLE];
  }

  /** Throws unless this is the message that the client should get next. */
  check(client: Client, payload: Uint8Array, opcode: number): void {
    const index = client.received % this.#replies.length;
    const expected = this.#replies[index];
    if (opcode === this.#opcode && sameBytes(payload, expected)) return;
    if (opcode === (COMPRESSED | this.#opcode)) {
      const known = this.#compressed[index];
      if (known && sameBytes(payload, known)) return;
      this.#compressed[index] = payload.slice();
      if (sameBytes(inflate(payload), expected)) return;
    }
    const start = JSON.stringify(new TextDecoder().decode(payload.subarray(0, 100)));
    throw new Error(`Message ${client.received} is wrong: opcode ${opcode}, payload ${start}`);
  }
}

/** Work that can be done in turns. Nothing is in flight between them. */
export interface Load {
  /** One record an operation. */
  readonly latency: Histogram;
  /** Starts operations until `end`, by `performance.now()`, and returns once all are done. */
  runUntil(end: number): void;
}

/** Keeps every sender on a loop of bursts. An operation is one reply. */
export function echo(clients: Clients, senders: readonly Client[], traffic: Traffic): Load {
  const script = new Script(traffic, senders[0].compresses);
  const latency = new Histogram();
  function runUntil(end: number): void {
    let busy = senders.length;
    clients.onMessage = (client, payload, opcode) => {
      script.check(client, payload, opcode);
      latency.record(clients.now - client.sentAt);
      const count = client.received + 1;
      if (count % script.inFlight !== 0) return;
      if (clients.now < end) client.send(script.burst(count));
      else busy--;
    };
    for (const client of senders) client.send(script.burst(client.received));
    clients.run(() => busy === 0);
  }
  return { latency, runUntil };
}

/** Has the first member publish bursts to all, itself included. An operation is one delivery. */
export function fanOut(clients: Clients, members: readonly Client[], traffic: Traffic): Load {
  const script = new Script(traffic, members[0].compresses);
  const latency = new Histogram();
  const [publisher] = members;
  let due = 0;
  clients.onMessage = (client, payload, opcode) => {
    script.check(client, payload, opcode);
    latency.record(clients.now - publisher.sentAt);
    due--;
  };
  function runUntil(end: number): void {
    do {
      due = script.inFlight * members.length;
      publisher.send(script.burst(publisher.received));
      clients.run(() => due === 0);
    } while (clients.now < end);
  }
  return { latency, runUntil };
}

/** Keeps `parallel` clients connecting, upgrading and closing cleanly. Latency is to the 101. */
export function handshakes(clients: Clients, path: string, parallel: number): Load {
  const latency = new Histogram();
  clients.onOpen = (client) => {
    latency.record(clients.now - client.sentAt);
    client.close();
  };
  function runUntil(end: number): void {
    let busy = parallel;
    clients.onClose = () => clients.now < end ? clients.connect(path) : busy--;
    for (let i = 0; i < parallel; i++) clients.connect(path);
    clients.run(() => busy === 0);
  }
  return { latency, runUntil };
}

/** What a load measured. Times are milliseconds. */
export interface Sample {
  perSecond: number;
  /** The server's CPU time an operation. */
  serverCpu: number;
  /** The load generator's CPU time an operation. */
  generatorCpu: number;
  p50: number;
  p99: number;
}

/** Adds up the turns of one load on one server, from the moment that it is made. */
export class Counters {
  readonly #load: Load;
  readonly #pid: number;
  readonly #serverCpuBefore: number;
  #generatorCpu = 0;
  #elapsed = 0;

  constructor(load: Load, pid: number) {
    this.#load = load;
    this.#pid = pid;
    this.#serverCpuBefore = cpuTime(pid);
    load.latency.reset();
  }

  /** How long the load has run. */
  get elapsed(): number {
    return this.#elapsed;
  }

  /** Runs the load for about `duration`. */
  turn(duration: number): void {
    const cpu = cpuTime(Deno.pid);
    const start = performance.now();
    this.#load.runUntil(start + duration);
    this.#elapsed += performance.now() - start;
    this.#generatorCpu += cpuTime(Deno.pid) - cpu;
  }

  /** The totals. The server is also charged for what it did between turns, such as collecting. */
  sample(): Sample {
    const { latency } = this.#load;
    return {
      perSecond: latency.count / this.#elapsed * 1000,
      serverCpu: (cpuTime(this.#pid) - this.#serverCpuBefore) / latency.count,
      generatorCpu: this.#generatorCpu / latency.count,
      p50: latency.quantile(0.5),
      p99: latency.quantile(0.99),
    };
  }
}
