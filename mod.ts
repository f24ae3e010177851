/**
 * A WebSocket toolkit for Deno. A connection is one async function, read top to bottom; limits,
 * heartbeats, rooms and reconnects are built in.
 *
 * @example
 * ```ts
 * import { App } from "@hawser/hawser";
 *
 * export const app = new App();
 * app.websocket("/echo", async (ws) => {
 *   await ws.accept();
 *   for await (const text of ws.iterText()) await ws.sendText(text);
 * });
 * ```
 *
 * @module
 */

export { App, type AppOptions } from "./src/app/app.ts";
export type { ExceptionHandler } from "./src/app/exceptions.ts";
export { HttpEndpoint } from "./src/app/http_endpoint.ts";
export type { PathParams } from "./src/app/path_pattern.ts";
export type { RequestConnection } from "./src/app/request_connection.ts";
export {
  type HttpHandler,
  type RouteOptions,
  Router,
  type RouterOptions,
  type WebSocketHandler,
  type WebSocketOptions,
} from "./src/app/router.ts";
export { serve, type ServeOptions, type Server } from "./src/app/serve.ts";
export type { ShutdownOptions } from "./src/app/shutdown.ts";
export { upgrade, type UpgradeOptions } from "./src/app/upgrade.ts";
export { WebSocketEndpoint } from "./src/app/websocket_endpoint.ts";

export { apiKey, type ApiKeyOptions } from "./src/dependencies/api_key.ts";
export { bearerToken, type BearerTokenOptions } from "./src/dependencies/bearer_token.ts";
export {
  type Dependency,
  dependency,
  type DependencyOptions,
  type Deps,
  type Resolved,
} from "./src/dependencies/dependency.ts";
export { expireAt } from "./src/dependencies/expire_at.ts";
export { jsonBody, type JsonBodyOptions } from "./src/dependencies/json_body.ts";
export { cookie, header, pathParam, queryParam } from "./src/dependencies/params.ts";

export { type AcceptOptions, Connection, WebSocketState } from "./src/connection/connection.ts";
export { HttpException, InvalidMessageError, WebSocketException } from "./src/connection/errors.ts";
export { HttpConnection } from "./src/connection/http_connection.ts";
export type { ReceiveOptions } from "./src/connection/reader.ts";
export type { Issue, Schema } from "./src/contract/schema.ts";
export type { IterJsonOptions, ReceiveJsonOptions } from "./src/connection/decoders.ts";

export { denial, type DenialOptions } from "./src/gateway/denial.ts";
export { WebSocketDisconnect, WebSocketStateError } from "./src/gateway/errors.ts";
export type { LimitOptions } from "./src/gateway/limits.ts";
export type { RateLimit } from "./src/gateway/rate_limit.ts";
export type { Logger } from "./src/util/log.ts";
export type {
  Address,
  Application,
  AppView,
  Close,
  HttpScope,
  IncomingMessage,
  Middleware,
  OutgoingMessage,
  Receive,
  Scope,
  Send,
} from "./src/gateway/messages.ts";
export type { Figures, Stats } from "./src/gateway/stats.ts";
export * from "./src/channels/mod.ts";

export * from "./src/rooms/mod.ts";
export * from "./src/jobs/mod.ts";
export * from "./src/maps/mod.ts";
