import type { Id } from "../contract/wire.ts";

/** One member of a frame, sorted by what the server does with it. */
export type Message = Request | Response | Invalid;

export interface Request {
  readonly kind: "request";
  readonly method: string;
  readonly params: unknown;
  /** Absent in a notification. */
  readonly id: Id | undefined;
}

/** The client's answer to an event that asked for one. */
export interface Response {
  readonly kind: "response";
  readonly id: Id;
  readonly failed: boolean;
}

export interface Invalid {
  readonly kind: "invalid";
  readonly id: Id;
  /** The member at fault; empty for the message itself. */
  readonly path: string;
  readonly problem: string;
}

/** Sorts a parsed JSON value by the rules of JSON-RPC 2.0. Never throws. */
export function parseMessage(value: unknown): Message {
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    return invalid(null, "", "Expected an object");
  }
  const { jsonrpc, method, params, id, result, error } = value as Record<string, unknown>;
  if (id !== undefined && !isId(id)) return invalid(null, "id", "Expected a string or a number");
  if (jsonrpc !== "2.0") return invalid(id, "jsonrpc", 'Expected "2.0"');
  if (method === undefined && id !== undefined && (result !== undefined || error !== undefined)) {
    return { kind: "response", id, failed: error !== undefined && error !== null };
  }
  if (typeof method !== "string") return invalid(id, "method", "Expected a string");
  if (params !== undefined && (typeof params !== "object" || params === null)) {
    return invalid(id, "params", "Expected an object or an array");
  }
  return { kind: "request", method, params, id };
}

function isId(value: unknown): value is Id {
  return value === null || typeof value === "string" || Number.isFinite(value);
}

function invalid(id: Id | undefined, path: string, problem: string): Invalid {
  return { kind: "invalid", id: id ?? null, path, problem };
}
