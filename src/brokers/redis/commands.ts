import { DONE, ignore } from "../../util/promises.ts";
import { type Argument, type Client, codeOf } from "./client.ts";
import { Clients } from "./clients.ts";
import { ClusterCommands } from "./cluster_commands.ts";
import type { Layout } from "./layout.ts";
import { compile, load, type Lua, unloaded } from "./lua.ts";
import type { ReconnectingClient } from "./reconnecting_client.ts";
import type { Request } from "./request.ts";
import { checkStillPrimary } from "./server_checks.ts";
import { serverId } from "./server_info.ts";
import type { Settings } from "./settings.ts";
import { type Affected, EVERYTHING, slotOf } from "./slots.ts";
import type { Topology } from "./topology.ts";

export type { Argument };

/** The most that may wait for Redis's answer. Beyond it, commands are refused. */
const MAX_PENDING_BYTES = 64 * 1024 * 1024;
const COMMAND_OVERHEAD = 256;

export interface CommandEvents {
  /** The affected keys may be on another server now, or on one that has restarted. */
  reconnected(affected: Affected): void;
  /** The server has become a replica. */
  demoted(): void;
}

/** Runs scripts and publishes, each at most once, and in the order of the calls for a hash tag. */
export class Commands {
  readonly #settings: Settings;
  readonly #layout: Layout;
  readonly #clients: Clients;
  #cluster: ClusterCommands | undefined;
  #pendingBytes = 0;

  constructor(
    settings: Settings,
    layout: Layout,
    events: CommandEvents,
    topology: Topology,
  ) {
    this.#settings = settings;
    this.#layout = layout;
    this.#clients = new Clients(settings, topology, "commands", {
      demoted: events.demoted,
      up: ({ endpoint }, first) => {
        if (first) return;
        const { slots } = this.#clients;
        if (!slots) return events.reconnected(EVERYTHING);
        events.reconnected((name) => slots.owner(slotOf(name)).address === endpoint.address);
      },
      moved: (slots) => events.reconnected((name) => slots.has(slotOf(name))),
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
    return this.#submit(action, script, keys, args);
  }

  /** Resolves to the number of receivers. */
  async publish(action: string, channel: string, payload: Argument): Promise<number> {
    const receivers = await this.#submit<number>(action, undefined, [channel], [payload]);
    if (receivers > 0) return receivers;
    // A primary that has just become a replica takes the command, and counts nobody.
    await this.serverOf(channel).call(action, checkStillPrimary);
    return 0;
  }

  /** The client for the server that has a key or a channel, as far as is known. */
  serverOf(name: string): ReconnectingClient {
    const { slots, entry } = this.#clients;
    return slots ? this.#clients.node(slots.owner(slotOf(name))) : entry;
  }

  async close(): Promise<void> {
    if (this.#pendingBytes > 0) {
      // What waits for the first connection may yet turn out to be for a Cluster.
      const { slots, entry } = this.#clients;
      if (!slots && !entry.connection) await entry.whenUp("close", () => DONE).catch(ignore);
      await this.#cluster?.settled();
    }
    await this.#clients.close();
  }

  #submit<T>(
    action: string,
    script: Lua | undefined,
    keys: string[],
    args: Argument[],
  ): Promise<T> {
    if (this.#pendingBytes > MAX_PENDING_BYTES) {
      const error = this.#clients.entry.refusal(action, "is too far behind with its answers");
      return Promise.reject(error);
    }
    const size = sizeOf(keys) + sizeOf(args) + COMMAND_OVERHEAD;
    this.#pendingBytes += size;
    const reply = this.#route({ action, script, keys, args, size });
    const release = () => this.#pendingBytes -= size;
    reply.then(release, release);
    return reply as Promise<T>;
  }

  #route(request: Request): Promise<unknown> {
    const { slots, entry } = this.#clients;
    if (slots) {
      this.#cluster ??= new ClusterCommands(this.#clients, slots, this.#settings.timeout);
      return this.#cluster.submit(request);
    }
    if (!entry.connection) return entry.whenUp(request.action, () => this.#route(request));
    return entry.call(request.action, (client) => send(client, request), request.size);
  }
}

function send(client: Client, { script: lua, keys, args }: Request): Promise<unknown> {
  if (!lua) return client.sendCommand(["PUBLISH", ...keys, ...args]);
  const script = compile(lua, "single");
  const rest = [String(keys.length), ...keys, ...args, serverId(client)];
  load(client, script);
  return client.sendCommand(["EVALSHA", script.sha, ...rest]).catch((error) => {
    if (codeOf(error) !== "NOSCRIPT") throw error;
    unloaded(client);
    return client.sendCommand(["EVAL", script.source, ...rest]);
  });
}

function sizeOf(parts: Argument[]): number {
  return parts.reduce((sum, part) => sum + part.length, 0);
}
