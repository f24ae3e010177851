/** What the servers are asked to do. Each serves `/echo`, `/json`, `/room` and `/auth/:room`. */

import { type ClientOptions, Clients } from "./lib/clients.ts";
import { echo, fanOut, handshakes, type Load, Script } from "./lib/load.ts";
import { residentBytes, type ServerProcess } from "./lib/process.ts";

/** A load that is measured by its rate. */
export interface Workload extends ClientOptions {
  title: string;
  /** What one operation is. */
  unit: "message" | "handshake";
  /** Routes that a server with a router registers ahead of the one in use. */
  extraRoutes?: number;
  /** The operations that run before measuring starts. */
  warmUp: number;
  prepare(clients: Clients): Load;
}

const AUTH = "/auth/lobby?token=secret";

function text(index: number): string {
  return `message ${index} `.padEnd(65, "x");
}

function json(index: number): object {
  return { id: index, type: "say", room: "lobby", tags: ["a", "b"], text: text(index) };
}

/** About 4 KB of JSON, which compresses to a fifth or so. */
function table(index: number): string {
  const row = (id: number) => ({ id, name: `item ${id * 7919 % 1009}`, price: id * 37 % 997 / 4 });
  return JSON.stringify(Array.from({ length: 96 }, (_, i) => row(index * 96 + i)));
}

function binary(index: number): Uint8Array {
  return new Uint8Array(64 * 1024).map((_, i) => i * 31 + index);
}

function echoText(inFlight: number): Workload {
  return {
    title: `Echo of 65-byte text, 100 connections, ${inFlight} in flight`,
    unit: "message",
    warmUp: inFlight === 1 ? 60_000 : 200_000,
    prepare: (clients) => echo(clients, clients.open("/echo", 100), { message: text, inFlight }),
  };
}

function fanOutText(inFlight: number, message = text): Workload {
  return {
    title: `Fan-out of 65-byte text to a room of 1,000, ${inFlight} in flight`,
    unit: "message",
    warmUp: 60_000 * inFlight,
    prepare(clients) {
      const members = clients.open("/room", 1000);
      // A server joins a member just after the 101, so the last ones need a moment.
      clients.runFor(200);
      return fanOut(clients, members, { message, inFlight });
    },
  };
}

function underTls(workload: Workload): Workload {
  return { ...workload, title: `${workload.title}, under TLS`, tls: true };
}

/** Deno's own sockets decline the offer, so the servers on them send five times the bytes. */
const COMPRESSED = "compressed where the server can";

/** The loads that are measured by their rate. */
export const workloads: Record<string, Workload> = {
  "echo-1": echoText(1),
  "echo-16": echoText(16),
  "fanout-1": fanOutText(1),
  "fanout-16": fanOutText(16),
  "json": {
    title: "JSON parsed, wrapped and sent back, 100 connections, 1 in flight",
    unit: "message",
    warmUp: 60_000,
    prepare: (clients) =>
      echo(clients, clients.open("/json", 100), {
        message: (index) => JSON.stringify(json(index)),
        reply: (index) => JSON.stringify({ echo: json(index) }),
        inFlight: 1,
      }),
  },
  "binary": {
    title: "Echo of 64 KiB binary, 16 connections, 1 in flight",
    unit: "message",
    warmUp: 3000,
    prepare: (clients) =>
      echo(clients, clients.open("/echo", 16), { message: binary, inFlight: 1 }),
  },
  "tls-1": underTls(echoText(1)),
  "tls-16": underTls(echoText(16)),
  "deflate-echo": {
    title: `Echo of 4 KB of JSON, ${COMPRESSED}, 100 connections, 1 in flight`,
    unit: "message",
    warmUp: 10_000,
    compression: true,
    prepare: (clients) =>
      echo(clients, clients.open("/echo", 100), { message: table, inFlight: 1 }),
  },
  "deflate-fanout": {
    ...fanOutText(1, table),
    title: `Fan-out of 4 KB of JSON, ${COMPRESSED}, to a room of 1,000, 1 in flight`,
    compression: true,
  },
  "handshake": {
    title: "Handshake with three dependencies and a clean close, 32 at a time",
    unit: "handshake",
    warmUp: 8000,
    prepare: (clients) => handshakes(clients, AUTH, 32),
  },
  "handshake-routes": {
    title: "The same handshake behind 1,000 other routes",
    unit: "handshake",
    warmUp: 8000,
    extraRoutes: 1000,
    prepare: (clients) => handshakes(clients, AUTH, 32),
  },
};

/** The numbers of connections at which memory is read. */
export const MEMORY_STEPS = [1000, 10_000];

/** Resident memory, in bytes. */
export interface MemorySample {
  /** With one connection. */
  idle: number;
  /** The growth over `idle` a connection, at each of `MEMORY_STEPS`. */
  perConnection: number[];
}

/** Reads a fresh server's memory as connections are added. Each has echoed one message. */
export function runMemory(server: ServerProcess): MemorySample {
  using clients = new Clients(server.port);
  const script = new Script({ message: text, inFlight: 1 });
  let echoed = 0;
  clients.onOpen = (client) => client.send(script.burst(0));
  clients.onMessage = (client, payload, opcode) => {
    script.check(client, payload, opcode);
    echoed++;
  };
  function residentWith(connections: number): number {
    clients.open("/echo", connections - echoed);
    clients.run(() => echoed === connections);
    clients.runFor(300);
    return residentBytes(server.pid);
  }
  const idle = residentWith(1);
  return { idle, perConnection: MEMORY_STEPS.map((count) => (residentWith(count) - idle) / count) };
}
