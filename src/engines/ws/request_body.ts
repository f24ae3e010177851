import type { IncomingMessage, ServerResponse } from "node:http";
import { after } from "../../util/timers.ts";
import type { HttpHost, RefusalReason } from "./host.ts";

type BodyLimits = Pick<HttpHost, "maxBodyBytes" | "bodyTimeout">;

function tooLarge({ maxBodyBytes }: BodyLimits): RefusalReason {
  const cause = `maxBodyBytes: a request's body is over ${maxBodyBytes} bytes`;
  return { status: 413, detail: "The request's body is too large", cause };
}

function tooSlow({ bodyTimeout }: BodyLimits): RefusalReason {
  const cause = `bodyTimeout: a request's body took over ${bodyTimeout} ms`;
  return { status: 408, detail: "The request's body took too long", cause };
}

/** Refuses a body for the length that it announces. */
export function checkLength(
  incoming: IncomingMessage,
  limits: BodyLimits,
): RefusalReason | undefined {
  if (Number(incoming.headers["content-length"]) > limits.maxBodyBytes) return tooLarge(limits);
}

/**
 * A request's body, which can be read until the response has been sent. Past a limit the reading
 * throws, and `refuse` is called.
 */
export function bodyOf(
  incoming: IncomingMessage,
  outgoing: ServerResponse,
  limits: BodyLimits,
  refuse: (reason: RefusalReason) => void,
): BodyInit | null {
  const { method, headers } = incoming;
  if (method === "GET" || method === "HEAD") return null;
  if (!("content-length" in headers || "transfer-encoding" in headers)) return null;

  /** Absent once nobody can read any more. What is left unread stands before the next request. */
  let reader: ReadableStreamDefaultController<Uint8Array> | undefined;
  let size = 0;
  const timer = after(limits.bodyTimeout, () => incoming.complete || exceed(tooSlow(limits)));
  function stop(error?: unknown): void {
    clearTimeout(timer);
    if (error) reader?.error(error);
    else reader?.close();
    reader = undefined;
    incoming.off("data", take).resume();
  }
  function exceed(reason: RefusalReason): void {
    stop(new RangeError(`Cannot read the body (${reason.cause})`));
    refuse(reason);
  }
  function take(chunk: Uint8Array): void {
    if ((size += chunk.length) > limits.maxBodyBytes) return exceed(tooLarge(limits));
    if (!reader) return;
    incoming.pause();
    reader.enqueue(new Uint8Array(chunk));
  }
  incoming.pause().on("data", take).on("end", stop).on("error", stop);
  outgoing.once("finish", () => {
    if (incoming.readableEnded) return;
    stop(new TypeError("Cannot read the body: the response has been sent"));
  });
  return new ReadableStream<Uint8Array>({
    start: (controller) => void (reader = controller),
    pull: () => void incoming.resume(),
    cancel() {
      reader = undefined;
      incoming.resume();
    },
  }, { highWaterMark: 0 });
}
