import { Log, type Logger } from "../../util/log.ts";
import { badOption, count, duration, onlyKnown } from "../../util/options.ts";
import { checkPem } from "../../util/pem.ts";

/** Options of {@linkcode redisBroker}. */
export interface RedisBrokerOptions {
  /**
   * `redis://[[user]:password@]host[:port][/database]`, or `rediss://` for TLS. For a Cluster, the
   * URL of any node, or a list of several. Give either this or `sentinel`.
   */
  url?: string | URL | readonly (string | URL)[];
  /** Follows the primary that these sentinels name. */
  sentinel?: {
    /** What the sentinels call the primary. */
    name: string;
    /** The sentinels. The first URL's scheme, login and database hold for the primary too. */
    urls: readonly (string | URL)[];
    /** The primary's login, if it is not that of the sentinels. */
    primary?: { username?: string; password?: string };
  };
  /** Starts every key and channel, so that applications can share a Redis. @default {"hawser"} */
  prefix?: string;
  /** How long Redis may stay silent on a command before it counts as down. @default {2000} */
  timeout?: number;
  /** How long the members of a node outlast its death. It renews thrice as often. @default {30000} */
  lease?: number;
  /** PEM text for a `rediss://` URL: a private authority to trust, and a client certificate. */
  tls?: { ca?: string; cert?: string; key?: string };
  /** Gets a warning for each outage, recovery and refusal. By default they go to the console. */
  logger?: Logger;
}

/** One server, and how to get in. */
export interface Endpoint {
  /** `host:port`, which is safe to show. */
  readonly address: string;
  readonly host: string;
  readonly port: number;
  readonly secure: boolean;
  readonly tls?: RedisBrokerOptions["tls"];
  /** The host that the user named, if this server was found through it. */
  readonly via?: string;
  readonly username?: string;
  readonly password?: string;
  readonly database: number;
}

/** The options, checked and complete. As an endpoint, it is the first that they name. */
export type Settings = ReturnType<typeof toSettings>;

export function toSettings(options: RedisBrokerOptions) {
  if (typeof options !== "object") throw new TypeError("Cannot make a broker: expected { url }");
  onlyKnown(options, ["url", "sentinel", "prefix", "timeout", "lease", "tls", "logger"]);
  const { url, sentinel, prefix = "hawser", timeout = 2000, lease = 30_000, logger } = options;
  if (typeof prefix !== "string" || !/^[\w.:-]+$/.test(prefix)) {
    throw badOption("prefix", prefix, 'letters, digits and "_.:-"');
  }
  const tls = options.tls === undefined ? undefined : parseTls(options.tls);
  if (sentinel !== undefined) checkSentinel(sentinel, url);
  const seeds = sentinel
    ? parseUrls("sentinel.urls", sentinel.urls, tls)
    : parseUrls("url", url, tls);
  if (tls && !seeds[0].secure) {
    throw new TypeError('Cannot use option "tls": it needs a rediss:// URL');
  }
  duration("timeout", timeout, 10);
  count("lease", duration("lease", lease, 30));
  const login = sentinel?.primary;
  return {
    ...seeds[0],
    ...login && { username: login.username, password: login.password },
    /** The servers that `url` names, or the sentinels. */
    seeds,
    /** The primary's name, if the seeds are sentinels. */
    sentinel: sentinel?.name,
    prefix,
    timeout,
    lease,
    log: new Log(logger),
  };
}

/** A server that `origin` has named, which is entered in the same way. */
export function discovered(origin: Endpoint, host: string, port: number): Endpoint {
  const { secure, tls, username, password, database, via = origin.host } = origin;
  const address = `${host.includes(":") ? `[${host}]` : host}:${port}`;
  return { address, host, port, secure, tls, via, username, password, database };
}

function checkSentinel(sentinel: NonNullable<RedisBrokerOptions["sentinel"]>, url: unknown): void {
  if (url !== undefined) throw new TypeError('Cannot use option "url" together with "sentinel"');
  if (typeof sentinel !== "object" || sentinel === null) {
    throw new TypeError('Cannot use option "sentinel": expected { name, urls }');
  }
  onlyKnown(sentinel, ["name", "urls", "primary"]);
  if (typeof sentinel.name !== "string" || !/^\S+$/.test(sentinel.name)) {
    throw badOption("sentinel.name", sentinel.name, "the name of the sentinels' primary");
  }
  if (sentinel.primary === undefined) return;
  checkSecretGroup("sentinel.primary", sentinel.primary, ["username", "password"]);
  for (const [name, value] of Object.entries(sentinel.primary)) {
    if (value === undefined || typeof value === "string") continue;
    throw new TypeError(`Cannot use option "sentinel.primary.${name}": expected a string`);
  }
}

function parseTls(tls: NonNullable<Endpoint["tls"]>): Endpoint["tls"] {
  checkSecretGroup("tls", tls, ["ca", "cert", "key"]);
  // An empty one is what an unset variable of the environment often gives.
  const given = Object.entries(tls).filter(([, pem]) => pem !== undefined && pem !== "");
  return Object.fromEntries(given.map(([name, pem]) => [
    name,
    checkPem(`tls.${name}`, pem, name === "key" ? "private key" : "certificate"),
  ]));
}

/** A wrong value is not shown: it may be a password or a private key. */
function checkSecretGroup(option: string, group: object, known: string[]): void {
  if (typeof group !== "object") {
    throw new TypeError(`Cannot use option "${option}": expected an object`);
  }
  onlyKnown(group, known);
}

/** A URL with no login of its own takes that of the first. */
function parseUrls(option: string, urls: unknown, tls: Endpoint["tls"]): Endpoint[] {
  const all = (Array.isArray(urls) ? urls : [urls]).map((url) => parseUrl(option, url));
  if (all.length === 0) throw new TypeError(`Cannot use option "${option}": the list is empty`);
  const [{ secure, database, username, password }] = all;
  if (all.some((url) => url.secure !== secure || (url.database && url.database !== database))) {
    throw new TypeError(`Cannot use option "${option}": its URLs differ in scheme or database`);
  }
  return all.map((url) => ({ ...url, ...!url.password && { username, password }, tls }));
}

/** No error here shows any part of the URL: in a broken one, any part may be the password. */
function parseUrl(option: string, text: string | URL): Endpoint {
  const url = URL.parse(text);
  const wrong = new TypeError(
    `Cannot use option "${option}": expected redis://[[user]:password@]host[:port][/database], ` +
      "or rediss:// for TLS, with special characters of the password percent-encoded",
  );
  if (!url || !/^rediss?:$/.test(url.protocol) || !url.hostname) throw wrong;
  if (!/^(\/\d*)?$/.test(url.pathname) || url.search || url.hash) throw wrong;
  const decode = (part: string) => {
    try {
      return decodeURIComponent(part) || undefined;
    } catch {
      throw wrong;
    }
  };
  const port = Number(url.port || (option === "url" ? 6379 : 26379));
  return {
    address: `${url.hostname}:${port}`,
    host: url.hostname.replace(/^\[|\]$/g, ""),
    port,
    secure: url.protocol === "rediss:",
    username: decode(url.username),
    password: decode(url.password),
    database: Number(url.pathname.slice(1)),
  };
}
