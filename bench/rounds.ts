/** One round: a fresh process of every server, and one sample of each. */

import { makeCertificate } from "../tests/gateway/certificate.ts";
import { Clients } from "./lib/clients.ts";
import { Counters, type Load, type Sample } from "./lib/load.ts";
import { startServer } from "./lib/process.ts";
import { type MemorySample, runMemory, type Workload } from "./workloads.ts";

/** Takes commands by the server's name, and gives samples by the same names. */
export type Round<T> = (
  commands: Map<string, string[]>,
  failed: (name: string, error: unknown) => void,
) => Promise<Map<string, T>>;

/** Servers take turns this short, so that a change in the machine's speed hits them all alike. */
const TURN = 100;

/** The longest warm-up, for a server too slow to reach its count. */
const MAX_WARM_UP = 1500;

/** A compiler needs a number of calls, however long they take. */
function warmUp(load: Load, operations: number): void {
  const end = performance.now() + MAX_WARM_UP;
  do load.runUntil(performance.now() + TURN); while (
    load.latency.count < operations && performance.now() < end
  );
}

/** Measures a workload for `duration` on each server. Only one is under load at a time. */
export function rateRound(workload: Workload, duration: number): Round<Sample> {
  return async (commands, failed) => {
    await using stack = new AsyncDisposableStack();
    const env = {
      BENCH_CERTIFICATE: workload.tls ? stack.use(await makeCertificate()).folder : "",
      BENCH_COMPRESSION: workload.compression ? "1" : "",
    };
    const loads = new Map<string, { load: Load; pid: number }>();
    for (const [name, command] of commands) {
      try {
        const server = stack.use(
          await startServer([...command, `${workload.extraRoutes ?? 0}`], env),
        );
        const load = workload.prepare(stack.use(new Clients(server.port, workload)));
        warmUp(load, workload.warmUp);
        loads.set(name, { load, pid: server.pid });
      } catch (error) {
        failed(name, error);
      }
    }
    const meters = new Map(
      [...loads].map(([name, { load, pid }]) => [name, new Counters(load, pid)]),
    );
    for (let goal = TURN; goal < duration + TURN; goal += TURN) {
      for (const [name, meter] of meters) {
        try {
          if (meter.elapsed < goal) meter.turn(TURN);
        } catch (error) {
          meters.delete(name);
          failed(name, error);
        }
      }
    }
    return new Map([...meters].map(([name, meter]) => [name, meter.sample()]));
  };
}

/** Measures the memory of each server. */
export const memoryRound: Round<MemorySample> = async (commands, failed) => {
  const samples = new Map<string, MemorySample>();
  for (const [name, command] of commands) {
    try {
      await using server = await startServer([...command, "0"]);
      samples.set(name, runMemory(server));
    } catch (error) {
      failed(name, error);
    }
  }
  return samples;
};
