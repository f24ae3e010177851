import type { Buffer } from "node:buffer";
import type { Client } from "./client.ts";
import type { Layout } from "./layout.ts";
import { compile, type Lua } from "./lua.ts";
import { ReconnectingClient } from "./reconnecting_client.ts";
import type { Settings } from "./settings.ts";

export type Argument = string | Buffer;

/** The connection that runs scripts and commands. */
export class Commands {
  readonly #redis: ReconnectingClient;
  readonly #layout: Layout;
  /** The scripts that this connection has sent whole. */
  readonly #sent = new Set<string>();

  constructor(
    settings: Settings,
    layout: Layout,
    events: { reconnected(): void; demoted(): void },
  ) {
    this.#layout = layout;
    this.#redis = new ReconnectingClient(settings, "commands", {
      demoted: events.demoted,
      up: (_client, first) => {
        this.#sent.clear();
        if (!first) events.reconnected();
      },
    });
  }

  /** Runs a script on a room. The script's `keys` are the last parts of its keys' names. */
  run<T>(
    action: string,
    script: Lua & { readonly keys: readonly string[] },
    room: string,
    args: Argument[],
  ): Promise<T> {
    return this.evaluate(action, script, this.#layout.keys(room, script.keys), args);
  }

  /** Runs a script on one or more keys, which have one hash tag. */
  evaluate<T>(action: string, script: Lua, keys: string[], args: Argument[]): Promise<T> {
    const { source, sha } = compile(script, false);
    const rest = [String(keys.length), ...keys, ...args];
    const evaluate = (client: Client) => {
      const whole = () => client.sendCommand<T>(["EVAL", source, ...rest]);
      if (!this.#sent.has(sha)) {
        this.#sent.add(sha);
        return whole();
      }
      return client.sendCommand<T>(["EVALSHA", sha, ...rest]).catch((error) => {
        if (!error?.message?.startsWith("NOSCRIPT")) throw error;
        return whole();
      });
    };
    return this.#redis.call(action, evaluate, sizeOf(rest));
  }

  /** Resolves to the number of receivers. */
  publish(action: string, channel: string, payload: Argument): Promise<number> {
    return this.send(action, ["PUBLISH", channel, payload]);
  }

  /** Sends a command whose first argument is its key. */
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
