import type { App } from "../app/app.ts";
import { badOption, onlyKnown } from "../util/options.ts";
import { type Catalog, catalogOf } from "./catalog.ts";
import { describePath, describeRequest } from "./handshake.ts";
import { Ids } from "./ids.ts";
import { trafficOf, UNDECLARED } from "./operations.ts";
import { Security } from "./security.ts";

/** Options of {@linkcode asyncApi}. */
export interface AsyncApiOptions {
  /** The name of the API. Default: `"WebSocket API"`. */
  title?: string;
  /** The version of the API. Default: `"0.0.0"`. */
  version?: string;
  /** A few words about the API. */
  description?: string;
  /**
   * Where clients reach the app, such as `wss://example.com`. If it has no path, the app's
   * `rootPath` is added. Default: no server is listed, and each address starts with `rootPath`.
   */
  server?: string | URL;
}

/** An [AsyncAPI 3.0](https://www.asyncapi.com/docs/reference/specification/v3.0.0) document. */
export interface AsyncApiDocument {
  /** The version of the specification. */
  asyncapi: string;
  /** The title, version and description of the API. */
  info: { title: string; version: string; description?: string };
  /** Where the app is served. */
  servers?: Record<string, Record<string, unknown>>;
  /** One for each socket route. */
  channels: Record<string, Record<string, unknown>>;
  /** One for each call, event, stream and map; for a route that is no channel, one each way. */
  operations: Record<string, Record<string, unknown>>;
  /** The schemas and security schemes that the rest refers to. */
  components: Record<string, Record<string, unknown>>;
}

/**
 * Describes the socket routes of `app`, as plain JSON data of your own.
 *
 * @example
 * ```ts
 * import { App } from "@hawser/hawser";
 * import { asyncApi } from "@hawser/hawser/apidocs";
 *
 * const app = new App();
 * app.websocket("/rooms/:room", { summary: "Joins a room" }, (ws) => ws.accept());
 *
 * const json = JSON.stringify(asyncApi(app, { title: "Rooms", version: "1.0.0" }), null, 2);
 * ```
 */
export function asyncApi(app: App, options: AsyncApiOptions = {}): AsyncApiDocument {
  onlyKnown(options, ["title", "version", "description", "server"]);
  const { server } = options;
  const head = { info: toInfo(options), server: server === undefined ? server : toUrl(server) };
  return toDocument(catalogOf(app), head);
}

export type Info = AsyncApiDocument["info"];

export function toInfo(options: Partial<Info>): Info {
  const { title = "WebSocket API", version = "0.0.0", description } = options;
  for (const [name, value] of Object.entries({ title, version, description })) {
    if (value !== undefined && typeof value !== "string") throw badOption(name, value, "text");
  }
  return { title, version, description };
}

export function toDocument(
  { rootPath, routes, schemas }: Catalog,
  { info, server }: { info: Info; server: URL | undefined },
): AsyncApiDocument {
  const security = new Security();
  const operationIds = new Ids();
  const channels: Record<string, object> = {};
  const operations: Record<string, object> = {};

  for (const route of routes) {
    const { all, parameters: keys } = security.describe(route.credentials);
    const traffic = route.channel ? trafficOf(route.channel, schemas) : UNDECLARED;
    channels[route.id] = {
      title: route.path,
      summary: route.summary,
      description: traffic.description,
      ...describePath(route, schemas, server ? "" : rootPath),
      ...describeRequest([...route.parameters, ...keys]),
      "x-security": all.length > 0 ? all : undefined,
      messages: traffic.messages,
    };

    const channel = { $ref: `#/channels/${route.id}` };
    const refer = (message: string) => ({ $ref: `${channel.$ref}/messages/${message}` });
    for (const { action, name, message, replies } of traffic.exchanges) {
      operations[operationIds.take(route.id, name)] = {
        action,
        title: name,
        channel,
        security: all[0],
        messages: [refer(message)],
        reply: replies && { channel, messages: replies.map(refer) },
      };
    }
  }

  // The round trip drops what is undefined, and leaves nothing shared with another document.
  return JSON.parse(JSON.stringify({
    asyncapi: "3.0.0",
    info,
    servers: server && { app: describeServer(server, rootPath) },
    channels,
    operations,
    components: { schemas: schemas.components, securitySchemes: security.components },
  }));
}

function toUrl(server: string | URL): URL {
  const url = URL.parse(server);
  if (url && /^(ws|http)s?:$/.test(url.protocol)) return url;
  throw badOption("server", server, 'a URL such as "wss://example.com"');
}

function describeServer({ host, protocol, pathname }: URL, rootPath: string): object {
  return {
    host,
    protocol: protocol.endsWith("ss:") || protocol === "https:" ? "wss" : "ws",
    pathname: pathname.replace(/\/$/, "") || rootPath || undefined,
  };
}
