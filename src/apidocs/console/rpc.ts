/** Just enough JSON-RPC to make calls, open streams and watches, and to label what comes back. */

import { Subscription } from "./subscription.ts";
import type { Entry } from "./timeline.ts";

export type MethodKind = "call" | "stream" | "watch";

/** Calls that are never answered are forgotten, oldest first, past this many. */
const MAX_PENDING = 1000;

/** The requests of one connection. */
export class Conversation {
  readonly #pending = new Map<unknown, { method: string; sentAt: number }>();
  readonly #subscriptions = new Map<unknown, Subscription>();
  readonly #send: (frame: string, entry: Entry) => void;
  #lastId = 0;

  constructor(send: (frame: string, entry: Entry) => void) {
    this.#send = send;
  }

  /** `input` is JSON text, which is sent as it was typed. Throws if it is not JSON. */
  request(kind: MethodKind, method: string, input: string): void {
    const json = input.trim().replace(/\s*\n\s*/g, " ");
    if (json !== "") JSON.parse(input);
    const id = ++this.#lastId;
    const params = json && `,"params":${json.startsWith("{") ? json : `[${json}]`}`;
    const frame = `{"jsonrpc":"2.0","id":${id},"method":${JSON.stringify(method)}${params}}`;
    if (kind === "call") this.#pending.set(id, { method, sentAt: performance.now() });
    else {this.#subscriptions.set(
        id,
        new Subscription({ kind, method, id }, () => this.#cancel(method, id)),
      );}
    this.#pending.delete(id - MAX_PENDING);
    const entry = { label: `${kind} ${method}`, meta: `#${id}`, body: json, json: true };
    this.#send(frame, { kind: "sent", ...entry, more: frame });
  }

  /** The connection has ended, and its streams and watches with it. */
  end(): void {
    for (const subscription of this.#subscriptions.values()) subscription.end();
    this.#subscriptions.clear();
  }

  /** A line for each message of a frame, and the acknowledgements owed. Undefined if it is no RPC. */
  read(frame: string): { entries: Entry[]; acks: string[] } | undefined {
    let messages: Record<string, unknown>[];
    try {
      messages = [JSON.parse(frame)].flat();
    } catch {
      return undefined;
    }
    if (messages.length === 0 || messages.some((each) => each?.jsonrpc !== "2.0")) return undefined;
    const entries = messages.map((message, index) => {
      const entry = this.#describe(message);
      const place = messages.length > 1 && `${index + 1} of ${messages.length} in one frame`;
      const meta = [entry.meta, place].filter(Boolean).join(" · ");
      return { ...entry, meta, json: true, more: frame };
    });
    const acks = messages.filter((each) => "method" in each && "id" in each)
      .map(({ id }) => JSON.stringify({ jsonrpc: "2.0", id, result: null }));
    return { entries, acks };
  }

  #cancel(method: string, id: number): void {
    const frame = JSON.stringify({ jsonrpc: "2.0", method: "rpc.cancel", params: { id } });
    this.#send(frame, { kind: "sent", label: `cancel ${method}`, meta: `#${id}`, more: frame });
  }

  #describe({ id, method, params, result, error }: Record<string, unknown>): Entry {
    if (method === "rpc.item" || method === "rpc.entries") {
      const subscription = this.#subscriptions.get((params as { id?: unknown } | undefined)?.id);
      if (subscription) return subscription.receive(params as object);
    }
    if (typeof method === "string") {
      const data = Array.isArray(params) && params.length === 1 ? params[0] : params;
      return { kind: "received", label: `event ${method}`, body: JSON.stringify(data) };
    }
    const subscription = this.#subscriptions.get(id);
    if (subscription) {
      this.#subscriptions.delete(id);
      return subscription.end(error);
    }
    const call = this.#pending.get(id);
    this.#pending.delete(id);
    const took = call ? ` · ${(performance.now() - call.sentAt).toFixed(1)} ms` : "";
    return {
      kind: error ? "failed" : "received",
      label: `${error ? "error" : "result"} ${call?.method ?? ""}`.trim(),
      meta: `#${JSON.stringify(id)}${took}`,
      body: JSON.stringify(error ?? result),
    };
  }
}
