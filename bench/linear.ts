/**
 * Checks that ten times a hostile message costs the `ws` engine's protocol at most about ten times
 * the time and the memory. Each case has a process of its own. Exits with 1 if a check fails.
 *
 *     deno run -A bench/linear.ts
 */

import { Buffer } from "node:buffer";
import process from "node:process";
import { constants, deflateRawSync } from "node:zlib";
import { peakBytes } from "../tests/engines/ws/support.ts";
import { Recorder } from "../tests/engines/ws/parse.ts";
import { BINARY, CONTINUATION, frame, TEXT } from "../tests/support/raw_peer.ts";
import { denoRun, residentBytes } from "./lib/process.ts";
import { figure, table } from "./lib/table.ts";

/** Quadratic cost would show as a hundred. */
const MAX_RATIO = 15;
/** The compiler and the young generation take up to this much, whatever the input. */
const MEMORY_FLOOR = 8e6;
const MAX_BYTES = 16 * 1024 * 1024;

interface Case {
  /** The smaller of the two sizes. */
  size: number;
  maxBytes: number;
  /** The last event that it must bring. */
  outcome: string;
  /** Returns the input, and how many bytes of it come at a time. */
  make(size: number): [input: Buffer, step: number];
}

function fragments(size: number, payload: string): [Buffer, number] {
  const one = frame(CONTINUATION, payload, false);
  const all = [frame(TEXT, "", false), Buffer.alloc(size * one.length, one), frame(CONTINUATION)];
  return [Buffer.concat(all), 64 * 1024];
}

const CASES: Record<string, Case> = {
  "Bytes of a text, one a read": {
    size: 1_500_000,
    maxBytes: MAX_BYTES,
    outcome: "text",
    make: (size) => [Buffer.from(frame(TEXT, Buffer.alloc(size, "aé")).buffer), 1],
  },
  "Fragments of one byte": {
    size: 1_000_000,
    maxBytes: Infinity,
    outcome: "text",
    make: (size) => fragments(size, "a"),
  },
  "Empty fragments": {
    size: 1_000_000,
    maxBytes: Infinity,
    outcome: "text",
    make: (size) => fragments(size, ""),
  },
  "Megabytes in a compression bomb": {
    size: 100,
    maxBytes: MAX_BYTES,
    outcome: "fail",
    make(size) {
      const block = deflateRawSync(new Uint8Array(1e6), { finishFlush: constants.Z_SYNC_FLUSH });
      const payload = Buffer.alloc(size * block.length, block).subarray(0, -4);
      return [Buffer.from(frame(0x40 | BINARY, payload).buffer), 64 * 1024];
    },
  },
};

/** The milliseconds of CPU, and the bytes by which resident memory rose at most. */
function measure({ maxBytes, outcome, make }: Case, size: number): [number, number] {
  const [input, step] = make(size);
  const { protocol, events } = new Recorder({ maxBytes, offer: "permessage-deflate" });
  const [cpu, resident] = [process.cpuUsage(), residentBytes(Deno.pid)];
  for (let at = 0; at < input.length;) {
    at = protocol.receive(input, at, Math.min(at + step, input.length));
  }
  if (events.at(-1)?.[0] !== outcome) throw new Error(`Expected "${outcome}" as the last event`);
  const { user, system } = process.cpuUsage(cpu);
  return [(user + system) / 1000, peakBytes(Deno.pid) - resident];
}

async function inProcess(name: string, size: number): Promise<[number, number]> {
  const [program, ...args] = denoRun(new URL(import.meta.url), name, `${size}`);
  const { stdout } = await new Deno.Command(program, { args, stderr: "inherit" }).output();
  return await new Response(stdout).json();
}

if (Deno.args.length > 0) {
  console.log(JSON.stringify(measure(CASES[Deno.args[0]], Number(Deno.args[1]))));
} else {
  const rows = [];
  for (const [name, { size }] of Object.entries(CASES)) {
    const [time, memory] = await inProcess(name, size);
    const [moreTime, moreMemory] = await inProcess(name, 10 * size);
    if (moreTime > MAX_RATIO * time || moreMemory > MAX_RATIO * Math.max(memory, MEMORY_FLOOR)) {
      console.error(`FAILED: "${name}" does not scale`);
      Deno.exitCode = 1;
    }
    const pair = (a: number, b: number) => `${figure(a)} / ${figure(b)}`;
    rows.push([
      name,
      pair(size, 10 * size),
      pair(time, moreTime),
      pair(memory / 1e6, moreMemory / 1e6),
    ]);
  }
  console.log(table(["Input", "Count", "CPU ms", "Peak over the start, MB"], rows));
}
