import { ErrorReply } from "@redis/client";
import { ignore } from "../../util/promises.ts";
import { BrokerError } from "../errors.ts";
import { type Argument, type Client, codeOf, orRefusal } from "./client.ts";
import type { Clients } from "./clients.ts";
import { compile, load, unloaded } from "./lua.ts";
import type { Request } from "./request.ts";
import { serverId } from "./server_info.ts";
import type { Endpoint } from "./settings.ts";
import type { SlotMap } from "./slot_map.ts";
import { backOff, hashTag, isRedirect, slotOf } from "./slots.ts";

const MAX_BATCH = 128;
const MAX_BATCH_BYTES = 256 * 1024;

interface Queued extends Request {
  resolve(reply: unknown): void;
  reject(error: unknown): void;
  readonly queuedAt: number;
  /** Redis did not know its script by the hash. */
  whole: boolean;
}

/**
 * Runs commands on a Cluster, in order for each hash tag.
 *
 * If commands were simply pipelined, one could be redirected and the next run, ahead of it. So a
 * tag has one batch under way at a time, as a transaction, which is redirected whole or not at all.
 * Only what Redis says that it did not run is sent again.
 */
export class ClusterCommands {
  readonly #clients: Clients;
  readonly #slots: SlotMap;
  readonly #timeout: number;
  readonly #queues = new Map<string, Queued[]>();
  readonly #draining = new Set<Promise<void>>();

  constructor(clients: Clients, slots: SlotMap, timeout: number) {
    this.#clients = clients;
    this.#slots = slots;
    this.#timeout = timeout;
  }

  submit(request: Request): Promise<unknown> {
    const { promise, resolve, reject } = Promise.withResolvers();
    const queued = { ...request, resolve, reject, queuedAt: performance.now(), whole: false };
    const tag = hashTag(request.keys[0]);
    const queue = this.#queues.get(tag);
    if (queue) {
      queue.push(queued);
    } else {
      const draining = this.#drain(tag, [queued]).then(() => void this.#draining.delete(draining));
      this.#draining.add(draining);
    }
    return promise;
  }

  /** Resolves when all that has been submitted has its answer. */
  async settled(): Promise<void> {
    await Promise.all([...this.#draining]);
  }

  async #drain(tag: string, queue: Queued[]): Promise<void> {
    this.#queues.set(tag, queue);
    const slot = slotOf(queue[0].keys[0]);
    /** How many commands must go alone, as their transaction was refused. */
    let alone = 0;
    let redirects = 0;
    let stuckSince = 0;
    let asked: Endpoint | undefined;
    while (queue.length > 0) {
      const endpoint = asked ?? this.#slots.owner(slot);
      const node = this.#clients.node(endpoint);
      const asking = asked !== undefined;
      asked = undefined;
      const batch = alone > 0 || redirects > 0 ? [queue[0]] : nextBatch(queue);
      const size = batch.reduce((sum, { size }) => sum + size, 0);
      let replies: unknown[] | undefined;
      try {
        replies = await node.call(batch[0].action, (client) => send(client, batch, asking), size);
      } catch (error) {
        // As on one Redis, a lost connection fails all that was called before the loss was known.
        for (const { action, reject } of queue.splice(0)) reject(reworded(error, action));
        break;
      }
      if (!replies) {
        alone = batch.length;
        continue;
      }
      const again: Queued[] = [];
      for (const [i, reply] of replies.entries()) {
        const request = batch[i];
        if (isRedirect(reply)) {
          again.push(request);
        } else if (codeOf(reply) === "NOSCRIPT" && !request.whole) {
          request.whole = true;
          again.push(request);
        } else if (reply instanceof ErrorReply) {
          request.reject(node.failure(request.action, reply));
        } else {
          request.resolve(reply);
        }
      }
      queue.splice(0, batch.length, ...again);
      if (again.length === 0) alone--;

      const redirect = replies.find(isRedirect);
      if (!redirect) {
        redirects = 0;
        continue;
      }
      const next = this.#slots.redirected(endpoint, redirect);
      if (codeOf(redirect) === "ASK") asked = next;
      const now = performance.now();
      if (redirects++ === 0) stuckSince = now;
      while (queue.length > 0 && now - Math.max(stuckSince, queue[0].queuedAt) > this.#timeout) {
        const { action, reject } = queue.shift()!;
        reject(node.failure(action, redirect));
      }
      if (!asked) await backOff(redirects);
    }
    this.#queues.delete(tag);
  }
}

function nextBatch(queue: Queued[]): Queued[] {
  let count = 1;
  for (let bytes = queue[0].size; count < Math.min(queue.length, MAX_BATCH); count++) {
    if ((bytes += queue[count].size) > MAX_BATCH_BYTES) break;
  }
  return queue.slice(0, count);
}

/** Resolves to each command's reply or refusal, or to undefined if a transaction ran none. */
async function send(client: Client, batch: Queued[], asking: boolean) {
  const commands = batch.map((request) => toCommand(client, request, asking));
  if (asking) client.sendCommand(["ASKING"]).catch(ignore);
  const all = batch.length > 1 ? [["MULTI"], ...commands, ["EXEC"]] : commands;
  let replies: unknown = await Promise.all(
    all.map((command) => orRefusal(client.sendCommand(command))),
  );
  if (batch.length > 1) {
    const [begun, ...rest] = replies as unknown[];
    // If MULTI was refused, each command has run or been refused by itself.
    replies = begun instanceof ErrorReply ? rest.slice(0, -1) : rest.at(-1);
  }
  if (!Array.isArray(replies)) return undefined;
  if (replies.some((reply) => codeOf(reply) === "NOSCRIPT")) unloaded(client);
  return replies as unknown[];
}

function toCommand(client: Client, request: Queued, asking: boolean): Argument[] {
  const { keys, args, whole } = request;
  if (!request.script) return ["SPUBLISH", ...keys, ...args];
  const script = compile(request.script, "cluster");
  load(client, script);
  // A node that is giving a slot away stops a script midway at the first key that it lacks, even
  // one that the script has just emptied. A key that never exists keeps it from starting there.
  const guard = asking ? keys[0] : `${keys[0]}:guard`;
  const head = whole ? ["EVAL", script.source] : ["EVALSHA", script.sha];
  return [...head, String(keys.length + 1), ...keys, guard, ...args, serverId(client)];
}

function reworded(error: unknown, action: string): BrokerError {
  return new BrokerError((error as Error).message.replace(/^Cannot [^:]*/, `Cannot ${action}`));
}
