/** The message loop's vocabulary. Message names follow ASGI. */

import type { Stats } from "./stats.ts";

/** A network address. */
export interface Address {
  /** An IPv4 or IPv6 address. */
  readonly hostname: string;
  /** The port, or 0 if a proxy did not pass it on. */
  readonly port: number;
}

/** What a connection can see of the app that it belongs to. */
export interface AppView {
  /** Values shared by all connections. */
  readonly state: Record<string, unknown>;
  /** The URL of a named route, on the origin of `base`. */
  urlFor(name: string, params: Record<string, string | number>, base: string | URL): URL;
  /** The app's counters. */
  stats(): Stats;
}

/** What is known of any request. */
export interface HttpScope {
  /** The kind of route that matched. */
  readonly type: "http" | "websocket";
  /** The whole URL; `ws:` or `wss:` for a socket. */
  readonly url: string;
  /** The request's headers, which cannot be changed. */
  readonly headers: Headers;
  /** The client's address, if the server gave one. */
  readonly client: Address | null;
  /** The pattern of the route that matched, such as `/rooms/:room`. */
  readonly route: string;
  /** The path's parameters, decoded. */
  readonly pathParams: Readonly<Record<string, string>>;
  /** Values of this one connection, shared by middleware, dependencies and handler. */
  readonly state: Record<string, unknown>;
  /** The app that serves it. */
  readonly app: AppView;
}

/** What is known of a socket at its handshake. Middleware may pass on a spread copy. */
export interface Scope extends HttpScope {
  /** Always `"websocket"`. */
  readonly type: "websocket";
  /** The subprotocols that the client offers, in its order. */
  readonly subprotocols: readonly string[];
}

/** How a connection ended. */
export interface Close {
  /** The close code; 1005 if the client gave none, 1006 if the link dropped. */
  readonly code: number;
  /** The close reason, which may be empty. */
  readonly reason: string;
}

/** A message to the application. */
export type IncomingMessage =
  | { type: "websocket.connect" }
  | { type: "websocket.receive"; text: string; bytes?: undefined }
  | { type: "websocket.receive"; bytes: Uint8Array; text?: undefined }
  | { type: "websocket.disconnect"; code: number; reason: string };

/** A message from the application. */
export type OutgoingMessage =
  | { type: "websocket.accept"; subprotocol?: string; headers?: HeadersInit }
  | { type: "websocket.send"; text: string; bytes?: undefined }
  | { type: "websocket.send"; bytes: Uint8Array; text?: undefined }
  | { type: "websocket.close"; code?: number; reason?: string }
  | { type: "websocket.http.response.start"; status: number; headers?: HeadersInit }
  | { type: "websocket.http.response.body"; body?: Uint8Array; moreBody?: boolean };

/** Waits for the next message. */
export type Receive = () => Promise<IncomingMessage>;

/** Sends a message. It waits while the client is behind. */
export type Send = (message: OutgoingMessage) => Promise<void>;

/** One connection, from handshake to close, as plain messages. */
export type Application = (scope: Scope, receive: Receive, send: Send) => Promise<void>;

/** Wraps the application of every socket route. */
export type Middleware = (next: Application) => Application;
