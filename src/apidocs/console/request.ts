/** From the values of the handshake form to what a browser can send. */

import type { RouteEntry } from "../catalog.ts";

/** What was typed for one parameter or credential. */
export interface Filled {
  readonly in: "path" | "query" | "header" | "cookie" | "bearer";
  readonly name: string;
  readonly value: string;
  readonly secret: boolean;
}

export interface Form {
  readonly fields: readonly Filled[];
  /** Text such as `a=1&b=2`, for what a handler reads without declaring it. */
  readonly query: string;
  /** Names, with commas between them. */
  readonly protocols: string;
}

export interface SocketRequest {
  readonly url: URL;
  /** The URL with no secret in it. */
  readonly shown: string;
  readonly protocols: string[];
  readonly cookies: readonly Filled[];
  /** The same handshake from a terminal, where a denial can be read and headers can be set. */
  readonly curl: string;
}

const SUBPROTOCOL = /^[\w!#$%&'*+.^`|~-]+$/;
const MASK = "SECRET";

/** `base` is the URL of the app. Throws for the person at the form if the values cannot be sent. */
export function toRequest(route: RouteEntry, form: Form, base: string): SocketRequest {
  const url = new URL(base.replace("http", "ws") + pathOf(route, form.fields));
  url.search = form.query;
  const shown = new URL(url);
  const protocols = form.protocols.split(",").map((name) => name.trim()).filter(Boolean);
  const headers = protocols.length > 0 ? [`Sec-WebSocket-Protocol: ${protocols.join(", ")}`] : [];
  const addQuery = (name: string, { value, secret }: Filled) => {
    url.searchParams.set(name, value);
    shown.searchParams.set(name, secret ? MASK : value);
  };

  for (const field of form.fields) {
    if (field.in === "header") headers.push(`${field.name}: ${field.secret ? MASK : "VALUE"}`);
    if (field.value === "") continue;
    if (field.in === "query") addQuery(field.name, field);
    if (field.in !== "bearer") continue;
    headers.push(`Authorization: Bearer ${MASK}`);
    for (const credential of route.credentials) {
      if (credential.kind !== "bearer") continue;
      const { subprotocol, query } = credential;
      if (subprotocol && SUBPROTOCOL.test(field.value) && !protocols.includes(field.value)) {
        protocols.push(subprotocol, field.value);
      } else if (query) addQuery(query, field);
      else throw new Error("A browser has no way to send this token to this route.");
    }
  }

  const cookies = form.fields.filter((field) => field.in === "cookie");
  if (cookies.length > 0) {
    headers.push(`Cookie: ${cookies.map(({ name }) => `${name}=${MASK}`).join("; ")}`);
  }
  return {
    url,
    shown: shown.href,
    protocols,
    cookies: cookies.filter(({ value }) => value !== ""),
    curl: toCurl(shown, [`Origin: ${new URL(base).origin}`, ...headers]),
  };
}

function pathOf({ segments }: RouteEntry, fields: readonly Filled[]): string {
  const parts = segments.flatMap((segment) => {
    if (segment.kind === "text") return [segment.text];
    const { value } = fields.find((field) => field.in === "path" && field.name === segment.name)!;
    const values = segment.kind === "rest" ? value.split("/") : [value];
    // A browser would resolve these, and so reach another route.
    if (values.includes(".") || values.includes("..")) {
      throw new Error(`"${segment.name}" cannot be "." or "..".`);
    }
    return values;
  });
  return `/${parts.map(encodeURIComponent).join("/")}`;
}

function toCurl(url: URL, headers: string[]): string {
  const quoted = (text: string) => `'${text.replaceAll("'", `'\\''`)}'`;
  const upgrade = [
    "Connection: Upgrade",
    "Upgrade: websocket",
    "Sec-WebSocket-Version: 13",
    "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==",
  ];
  return [
    `curl -i --http1.1 -m 5 ${quoted(url.href.replace("ws", "http"))}`,
    ...[...upgrade, ...headers].map((header) => `-H ${quoted(header)}`),
  ].join(" \\\n  ");
}
