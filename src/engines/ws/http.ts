/** Between the messages of `node:http` and the web's `Request` and `Response`. */

import type { IncomingMessage, ServerResponse } from "node:http";
import { isBadHost } from "../../gateway/handshake.ts";
import { ignore } from "../../util/promises.ts";

/** Throws a `TypeError` for a request that the web's classes cannot hold. */
export function toRequest(incoming: IncomingMessage, scheme: string, init?: RequestInit): Request {
  const { method, url = "/", httpVersion, headersDistinct } = incoming;
  const [host, second] = headersDistinct.host ?? [httpVersion === "1.0" ? "localhost" : ""];
  if (second !== undefined || isBadHost(host)) {
    throw new TypeError("Invalid Host header");
  }
  const href = url.startsWith("/") ? `${scheme}://${host}${url}` : url;
  const request = new Request(href, { ...init, method });
  // A socket keeps its headers, and names that are keys of an object are shared among all.
  for (const [name, values] of Object.entries(headersDistinct)) {
    request.headers.set(name, values!.join(name === "cookie" ? "; " : ", "));
  }
  return request;
}

/** A request's body, which can be read until the response has been sent. */
export function bodyOf(incoming: IncomingMessage, outgoing: ServerResponse): BodyInit | null {
  const { method, headers } = incoming;
  if (method === "GET" || method === "HEAD") return null;
  if (!("content-length" in headers || "transfer-encoding" in headers)) return null;
  // What is left unread stands before the next request.
  const discard = () => void incoming.removeAllListeners("data").removeAllListeners("end").resume();
  return new ReadableStream<Uint8Array>({
    start(controller) {
      incoming.pause().on("data", (chunk) => {
        incoming.pause();
        controller.enqueue(new Uint8Array(chunk));
      });
      incoming.on("end", () => controller.close());
      incoming.on("error", (error) => controller.error(error));
      outgoing.once("finish", () => {
        if (incoming.readableEnded) return;
        discard();
        controller.error(new TypeError("Cannot read the body: the response has been sent"));
      });
    },
    pull: () => void incoming.resume(),
    cancel: discard,
  }, { highWaterMark: 0 });
}

/**
 * Writes a response at the pace of its reader, and cancels its body once `gone` aborts. Rejects if
 * the body fails, when the caller must drop the socket, so that half is not taken for the whole.
 */
export async function sendResponse(
  response: Response,
  outgoing: ServerResponse,
  gone: AbortSignal,
): Promise<void> {
  const reader = response.body?.getReader();
  let wake = ignore;
  function cancel(): void {
    reader?.cancel().catch(ignore);
    wake();
  }
  gone.addEventListener("abort", cancel);
  try {
    if (gone.aborted) return;
    outgoing.statusCode = response.status;
    for (const [name, value] of response.headers) outgoing.appendHeader(name, value);
    if (reader && outgoing.req.method !== "HEAD") {
      outgoing.flushHeaders();
      for (let next; !(next = await reader.read()).done && !gone.aborted;) {
        const chunk = next.value;
        await new Promise<void>((resolve) => outgoing.write(chunk, (wake = resolve) as () => void));
      }
    }
    if (!gone.aborted) outgoing.end();
  } finally {
    cancel();
  }
}
