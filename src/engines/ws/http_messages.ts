/** Between HTTP on the wire and the web's `Request` and `Response`. */

import { isBadHost } from "../../gateway/handshake.ts";
import type { Log } from "../../util/log.ts";
import { ignore } from "../../util/promises.ts";
import type { RefusalReason } from "./host.ts";
import type { RequestHead } from "./request_head.ts";

export const MALFORMED: RefusalReason = { status: 400, detail: "The request is malformed" };

export function headerOf({ headers }: RequestHead, name: string): string | undefined {
  for (const header of headers) if (header[0] === name) return header[1];
}

/** Returns nothing without one sound `Host` header. The URL may still fail to parse. */
export function urlOf(head: RequestHead, scheme: string): string | undefined {
  const host = headerOf(head, "host") ?? (head.version === "1.0" ? "localhost" : "");
  // Two `Host` headers have been joined with a comma and a space.
  if (isBadHost(host) || host.includes(" ")) return undefined;
  return head.target.startsWith("/") ? `${scheme}://${host}${head.target}` : head.target;
}

/** Returns nothing for a request that the web's classes cannot hold. */
export function toRequest(
  head: RequestHead,
  scheme: string,
  init?: RequestInit,
): Request | undefined {
  const url = urlOf(head, scheme);
  if (url === undefined) return undefined;
  try {
    const request = new Request(url, { ...init, method: head.method });
    for (const [name, value] of head.headers) request.headers.append(name, value);
    return request;
  } catch {
    return undefined;
  }
}

/** Where a response is written. */
export interface ResponseSink {
  /** False in answer to `HEAD`. */
  readonly takesBody: boolean;
  start(response: Response, hasBody: boolean): void;
  /** Calls `done` when there is room for more. */
  write(chunk: Uint8Array, done: () => void): void;
  end(): void;
  destroy(): void;
}

/**
 * Writes a response at the pace of its reader, and cancels its body once `gone` aborts. If the body
 * fails it drops the socket, so that half is not taken for the whole. It does not reject.
 */
export async function sendResponse(
  response: Response,
  sink: ResponseSink,
  gone: AbortSignal,
  log: Log,
): Promise<void> {
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  let wake = ignore;
  function cancel(): void {
    reader?.cancel().catch(ignore);
    wake();
  }
  gone.addEventListener("abort", cancel);
  try {
    reader = response.body?.getReader();
    if (gone.aborted) return;
    sink.start(response, reader !== undefined && sink.takesBody);
    if (reader && sink.takesBody) {
      for (let next; !(next = await reader.read()).done && !gone.aborted;) {
        const chunk = next.value;
        await new Promise<void>((resolve) => sink.write(chunk, wake = resolve));
      }
    }
    if (!gone.aborted) sink.end();
  } catch (error) {
    if (!gone.aborted) log.error("could not send a response", error);
    sink.destroy();
  } finally {
    cancel();
  }
}
