import type { Buffer } from "node:buffer";
import { ignore } from "../../util/promises.ts";
import type { Client } from "./client.ts";
import { type Connection, dial, type Hello, Unusable } from "./dial.ts";
import { ReconnectingClient } from "./reconnecting_client.ts";
import { discovered, type Endpoint, type Settings } from "./settings.ts";

/** How long a sentinel may name a primary that cannot be used, before the next one is asked. */
const PATIENCE = 2000;

/** Asks one sentinel at a time where the primary is. No command of a hub goes through it. */
export class Sentinels {
  readonly #settings: Settings;
  readonly #name: string;
  readonly #onSwitch: () => void;
  readonly #redis: ReconnectingClient;
  /** In the order in which they are tried. */
  readonly #endpoints: Endpoint[];
  #primary: string | undefined;
  #doubtedAt: number | undefined;

  constructor(settings: Settings, name: string, onSwitch: () => void) {
    this.#settings = settings;
    this.#name = name;
    this.#onSwitch = onSwitch;
    // A sentinel has no databases.
    this.#endpoints = settings.seeds.map((seed) => ({ ...seed, database: 0 }));
    const { timeout } = settings;
    this.#redis = new ReconnectingClient(settings, "discovery", {
      name: `Sentinel at ${this.#endpoints.map(({ address }) => address).join(", ")}`,
      open: (signal) => dial([...this.#endpoints], this.#greet, { signal, timeout }),
      check: (connection) => this.#ask(connection.client).then(ignore),
    }, {
      up: ({ client, endpoint }) => {
        this.#endpoints.push(...this.#endpoints.splice(0, this.#endpoints.indexOf(endpoint)));
        // The announcement is only quicker than the next check.
        client.subscribe("+switch-master", () => this.primary().catch(ignore)).catch(ignore);
      },
    });
  }

  /** The primary's address, as last heard. */
  get address(): string | undefined {
    return this.#primary;
  }

  primary(): Promise<Endpoint> {
    return this.#redis.call("find the primary", (client) => this.#ask(client));
  }

  /** Says whether the primary could be used. A sentinel that is cut off goes on naming an old one. */
  report(usable: boolean): void {
    if (usable) return this.#doubtedAt = undefined;
    this.#doubtedAt ??= performance.now();
    if (performance.now() - this.#doubtedAt < PATIENCE || this.#endpoints.length === 1) return;
    this.#doubtedAt = undefined;
    if (!this.#redis.connection) return;
    this.#endpoints.push(this.#endpoints.shift()!);
    this.#redis.reconnect("the primary that it names does not answer as one");
  }

  close(): Promise<void> {
    return this.#redis.close();
  }

  readonly #greet = async ({ client }: Connection, { mode }: Hello): Promise<void> => {
    if (mode !== "sentinel") throw new Unusable('it is not a sentinel, so give it as "url"');
    await this.#lookUp(client);
  };

  async #ask(client: Client): Promise<Endpoint> {
    const primary = await this.#lookUp(client);
    const before = this.#primary;
    this.#primary = primary.address;
    if (before && before !== primary.address) this.#onSwitch();
    return primary;
  }

  async #lookUp(client: Client): Promise<Endpoint> {
    const command = ["SENTINEL", "GET-MASTER-ADDR-BY-NAME", this.#name];
    const reply = await client.sendCommand<Buffer[] | null>(command);
    if (!reply) throw new Unusable(`it knows no primary named ${JSON.stringify(this.#name)}`);
    return discovered(this.#settings, String(reply[0]), Number(String(reply[1])));
  }
}
