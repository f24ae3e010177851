import type { App, Server } from "@hawser/hawser";
import { serve, type WsServeOptions } from "@hawser/hawser/ws";
import { denoRun, type ServerProcess, startServer } from "../../../bench/lib/process.ts";

/** Serves `app` on the `ws` engine, on a free loopback port. */
export function serveWs(
  app: App,
  options?: WsServeOptions,
): Server & { port: number; origin: string } {
  const server = serve(app, { hostname: "127.0.0.1", port: 0, ...options });
  const { port } = server.addr;
  return Object.assign(server, { port, origin: `http://127.0.0.1:${port}` });
}

/** Starts `server.ts` with no permission but the network, and with TLS if given its PEM texts. */
export function spawnWs(...tls: string[]): Promise<ServerProcess> {
  return startServer(withNetOnly(denoRun(new URL("./server.ts", import.meta.url), ...tls)));
}

export function withNetOnly(command: string[], ...flags: string[]): string[] {
  return command.flatMap((arg) => arg === "--allow-all" ? ["--allow-net", ...flags] : arg);
}

/** The most memory that a process has had resident. */
export function peakBytes(pid: number): number {
  return Number(/VmHWM:\s*(\d+)/.exec(Deno.readTextFileSync(`/proc/${pid}/status`))![1]) * 1024;
}

/** How many descriptors of a process are connections to its `port`. */
export function connectedSockets(pid: number, port: number): number {
  const LISTENING = "0A";
  // A socket that no process holds any longer has the inode 0.
  return Deno.readTextFileSync(`/proc/${pid}/net/tcp`).trim().split("\n").slice(1)
    .map((line) => line.trim().split(/\s+/))
    .filter(([, local, , state, , , , , , inode]) =>
      parseInt(local.split(":")[1], 16) === port && state !== LISTENING && inode !== "0"
    ).length;
}
