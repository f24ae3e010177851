import { parseArgs } from "node:util";
import { type App, serve } from "@hawser/hawser";

/** Serves an example until SIGINT or SIGTERM, and then shuts it down. */
export async function run(app: App): Promise<void> {
  const server = serve(app, address());
  await untilSignal(server.addr);
  await server.shutdown();
  exitSoon();
}

/** Where to listen: port 8000 on loopback, unless `--port` or `--hostname` is given. */
export function address(): { hostname: string; port: number } {
  const { values } = parseArgs({
    args: Deno.args,
    strict: false, // An example may have options of its own.
    options: { port: { type: "string" }, hostname: { type: "string" } },
  });
  return {
    hostname: String(values.hostname ?? "127.0.0.1"),
    port: Number(String(values.port ?? 8000)),
  };
}

/**
 * Prints the address and waits for a signal. The listeners stay, because one Ctrl+C can come twice:
 * from the terminal, and passed on by `deno task`.
 */
export async function untilSignal({ hostname, port }: Deno.NetAddr): Promise<void> {
  const signals = ["SIGINT", Deno.build.os === "windows" ? "SIGBREAK" : "SIGTERM"] as const;
  const { promise, resolve } = Promise.withResolvers<void>();
  for (const signal of signals) Deno.addSignalListener(signal, resolve);
  console.log(`Listening on http://${hostname}:${port}/`);
  await promise;
}

/** Deno cannot drop the socket of a peer that never reads, and that would hold the process open. */
export function exitSoon(): void {
  Deno.unrefTimer(setTimeout(() => {
    console.warn("Exiting with work still pending");
    Deno.exit();
  }, 2000));
}
