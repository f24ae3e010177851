import { Log, type Logger } from "../../util/log.ts";
import { badOption, count, duration, onlyKnown } from "../../util/options.ts";

/** Options of {@linkcode redisBroker}. */
export interface RedisBrokerOptions {
  /** `redis://[[user]:password@]host[:port][/database]`, or `rediss://` for TLS. */
  url: string | URL;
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

/** The options, checked and complete. */
export type Settings = ReturnType<typeof toSettings>;

export function toSettings(options: RedisBrokerOptions) {
  if (typeof options !== "object") throw new TypeError("Cannot make a broker: expected { url }");
  onlyKnown(options, ["url", "prefix", "timeout", "lease", "tls", "logger"]);
  const { prefix = "hawser", timeout = 2000, lease = 30_000, tls, logger } = options;
  if (typeof prefix !== "string" || !/^[\w.:-]+$/.test(prefix)) {
    throw badOption("prefix", prefix, 'letters, digits and "_.:-"');
  }
  const server = parseUrl(options.url);
  if (tls !== undefined) {
    if (typeof tls !== "object") throw new TypeError('Cannot use option "tls": expected an object');
    onlyKnown(tls, ["ca", "cert", "key"]);
    for (const [name, pem] of Object.entries(tls)) {
      // The value is not shown: it may be a private key.
      if (pem === undefined || typeof pem === "string") continue;
      throw new TypeError(`Cannot use option "tls.${name}": expected PEM text`);
    }
    if (!server.secure) throw new TypeError('Cannot use option "tls": it needs a rediss:// URL');
  }
  duration("timeout", timeout, 10);
  count("lease", duration("lease", lease, 30));
  return { ...server, prefix, timeout, lease, tls, log: new Log(logger) };
}

/** No error here shows any part of the URL: in a broken one, any part may be the password. */
function parseUrl(text: string | URL) {
  const url = URL.parse(text);
  const wrong = new TypeError(
    'Cannot use option "url": expected redis://[[user]:password@]host[:port][/database], ' +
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
  const port = Number(url.port || 6379);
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
