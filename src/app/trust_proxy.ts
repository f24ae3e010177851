import type { HeaderReader } from "../gateway/lazy_headers.ts";
import type { Address } from "../gateway/messages.ts";
import { badOption } from "../util/options.ts";

/** Where a request came from, and where it was going. */
export interface Origin {
  readonly url: string;
  readonly client: Address | null;
}

const ADDRESS =
  /^(?:(\d{1,3}(?:\.\d{1,3}){3})|\[([\da-f:.]+)\])(?::(\d{1,5}))?$|^([\da-f.]*:[\da-f:.]+)$/i;
const HOST = /^([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?$/i;

/** The number of proxies that the `trustProxy` option names. */
export function toHops(value: unknown = false): number {
  if (typeof value === "boolean") return Number(value);
  if (typeof value === "number" && Number.isInteger(value) && value >= 0) return value;
  throw badOption("trustProxy", value, "true, false or a number of proxies");
}

/**
 * Applies the `X-Forwarded-*` headers. Each proxy appends, so entries are counted from the right:
 * those further left are the client's own claims. A malformed entry is ignored.
 */
export function forwarded(direct: Origin, headers: HeaderReader, hops: number): Origin {
  function entry(name: string): string {
    const entries = headers.get(`x-forwarded-${name}`)?.split(",") ?? [""];
    return entries[Math.max(0, entries.length - hops)].trim();
  }
  const url = new URL(direct.url);
  const proto = entry("proto").toLowerCase();
  const scheme = /^(http|ws)s?$/.test(proto) ? proto.replace("ws", "http") + ":" : url.protocol;
  const named = entry("host");
  const host = HOST.test(named) && URL.canParse(`http://${named}`) ? named : url.host;
  return {
    url: URL.parse(`${scheme}//${host}${url.pathname}${url.search}`)?.href ?? direct.url,
    client: toAddress(entry("for")) ?? direct.client,
  };
}

/** Gives each address one spelling, since `maxConnectionsPerClient` counts by it. */
function toAddress(entry: string): Address | undefined {
  const [, v4, bracketed, port = 0, v6] = ADDRESS.exec(entry) ?? [];
  const parsed = URL.parse(`http://${v4 ?? `[${bracketed ?? v6}]`}:${port}`);
  if (!parsed) return undefined;
  return { hostname: parsed.hostname.replace(/[[\]]/g, ""), port: Number(port) };
}
