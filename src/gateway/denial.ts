import { show } from "../util/show.ts";

/** Options of {@linkcode denial} and `HttpException`. */
export interface DenialOptions {
  /** Headers of the response, such as `WWW-Authenticate`. */
  headers?: HeadersInit;
}

export const RETRY_AFTER = { "retry-after": "5" };

const PROBLEM = "application/problem+json";

const TITLES: Record<number, string> = {
  400: "Bad Request",
  401: "Unauthorized",
  402: "Payment Required",
  403: "Forbidden",
  404: "Not Found",
  405: "Method Not Allowed",
  408: "Request Timeout",
  409: "Conflict",
  410: "Gone",
  413: "Content Too Large",
  415: "Unsupported Media Type",
  417: "Expectation Failed",
  422: "Unprocessable Content",
  426: "Upgrade Required",
  429: "Too Many Requests",
  431: "Request Header Fields Too Large",
  500: "Internal Server Error",
  501: "Not Implemented",
  502: "Bad Gateway",
  503: "Service Unavailable",
  504: "Gateway Timeout",
};

export function titleOf(status: number): string {
  return TITLES[status] ?? `HTTP ${status}`;
}

export function checkStatus(status: number): void {
  if (Number.isInteger(status) && status >= 300 && status <= 599) return;
  throw new RangeError(`Cannot deny with status ${show(status)}: use 300 to 599`);
}

/**
 * Makes a response that refuses a request, with an `application/problem+json` body (RFC 9457).
 *
 * @example
 * ```ts
 * import { App, denial } from "@hawser/hawser";
 *
 * new App().websocket("/feed", async (ws) => {
 *   await ws.sendDenialResponse(denial(503, "Back soon", { headers: { "retry-after": "60" } }));
 * });
 * ```
 */
export function denial(status: number, detail?: string, options: DenialOptions = {}): Response {
  checkStatus(status);
  return problem(status, { detail }, options.headers);
}

/** A denial with any further members. */
export function problem(status: number, members: object, init?: HeadersInit): Response {
  const headers = new Headers(init);
  if (status === 304) return new Response(null, { status, headers });
  headers.set("content-type", PROBLEM);
  const body = JSON.stringify({ title: titleOf(status), status, ...members });
  return new Response(body, { status, headers });
}

/** The `detail` of a problem+json body, or else the status's title. */
export function detailOf(status: number, headers: Headers, body: Uint8Array): string {
  if (headers.get("content-type") !== PROBLEM) return titleOf(status);
  try {
    const { detail } = JSON.parse(new TextDecoder().decode(body));
    return typeof detail === "string" ? detail : titleOf(status);
  } catch {
    return titleOf(status);
  }
}
