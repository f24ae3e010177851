import type { Buffer } from "node:buffer";
import type { Client } from "./client.ts";
import type { Layout } from "./layout.ts";
import { ReconnectingClient } from "./reconnecting_client.ts";
import { PRESENCE, PUBLISH, READ, type Script } from "./scripts.ts";
import type { Settings } from "./settings.ts";

type Argument = string | Buffer;

/** The connection that runs scripts and commands. */
export class Commands {
  readonly #redis: ReconnectingClient;
  readonly #layout: Layout;

  constructor(
    settings: Settings,
    layout: Layout,
    events: { reconnected(): void; demoted(): void },
  ) {
    this.#layout = layout;
    this.#redis = new ReconnectingClient(settings, "commands", {
      demoted: events.demoted,
      up(client, first) {
        // Loaded ahead of the first use, as a script that has to be sent again can be overtaken.
        for (const { source } of [PUBLISH, READ, PRESENCE]) {
          client.scriptLoad(source).catch(() => {});
        }
        if (!first) events.reconnected();
      },
    });
  }

  run<T>(action: string, script: Script, room: string, args: Argument[]): Promise<T> {
    const keys = this.#layout.keys(room, script.keys);
    const command = ["EVALSHA", script.sha, String(keys.length), ...keys, ...args];
    const evaluate = (client: Client) =>
      client.sendCommand<T>(command).catch((error) => {
        if (!error?.message?.startsWith("NOSCRIPT")) throw error;
        return client.sendCommand<T>(["EVAL", script.source, ...command.slice(2)]);
      });
    return this.#redis.call(action, evaluate, sizeOf(command));
  }

  send<T>(action: string, command: Argument[]): Promise<T> {
    return this.#redis.call(action, (client) => client.sendCommand<T>(command), sizeOf(command));
  }

  close(): Promise<void> {
    return this.#redis.close();
  }
}

function sizeOf(command: Argument[]): number {
  return command.reduce((sum, argument) => sum + argument.length, 0);
}
