import { type App, serve, type ServeOptions, type Server } from "../../mod.ts";
import { serve as serveWs } from "@hawser/hawser/ws";

export interface Engine {
  readonly name: string;
  /** Serves `app` on a free loopback port. */
  serve(app: App, options?: ServeOptions): Promise<Server & { port: number }>;
}

function engine(
  name: string,
  start: (app: App, options: ServeOptions) => Server | Promise<Server>,
): Engine {
  return {
    name,
    async serve(app, options) {
      const server = await start(app, { hostname: "127.0.0.1", port: 0, ...options });
      return Object.assign(server, { port: server.addr.port });
    },
  };
}

/** Every engine that has real sockets. */
export const engines: Engine[] = [
  engine("deno", serve),
  engine("ws", serveWs),
];
