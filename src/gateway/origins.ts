import { badOption } from "../util/options.ts";

/** Whether a page from `origin` may open the socket at `url`. */
export type OriginCheck = (origin: string, url: string) => boolean;

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

/** The default: the request's own host name on any port, with loopback names as one. */
export function sameHost(origin: string, url: string): boolean {
  const from = URL.parse(origin)?.hostname;
  if (!from) return false;
  const to = new URL(url).hostname;
  return from === to || (LOOPBACK.test(from) && LOOPBACK.test(to));
}

/** Turns the `origins` option into a check. */
export function toOriginCheck(value: unknown): OriginCheck {
  if (value === false) return () => true;
  // Strictly `true`, or the promise of an async function would let everyone in.
  if (typeof value === "function") return (origin) => value(origin) === true;
  if (!Array.isArray(value)) throw badOption("origins", value, "a list, a function or false");
  const allowed = new Set(value.map((entry) => {
    const url = URL.parse(entry);
    if (url?.host && !url.host.includes("*") && url.pathname.length <= 1 && !url.search) {
      return `${url.protocol}//${url.host}`;
    }
    throw badOption("origins", entry, 'an origin like "https://example.com" (no wildcard or path)');
  }));
  return (origin) => allowed.has(origin);
}
