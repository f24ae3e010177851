import type { CallName, Contract, EventName, Received, Sent } from "../contract/contract.ts";
import type { OutputOf, Schema, SchemaResult } from "../contract/schema.ts";
import {
  decodeParams,
  encodeError,
  encodeRequest,
  encodeResult,
  type ErrorObject,
  GAP,
  HELLO,
  type Id,
  INTERNAL_ERROR,
  PING,
  POSITION,
  PROTOCOL,
  type Welcome,
} from "../contract/wire.ts";
import { InOrder } from "../util/in_order.ts";
import { Listeners, type ListenOptions } from "../util/listeners.ts";
import { onlyKnown, positive } from "../util/options.ts";
import { Calls } from "./calls.ts";
import { CallError } from "./errors.ts";
import { EventQueue } from "./event_queue.ts";
import {
  type Close,
  ReconnectingSocket,
  SOCKET_OPTIONS,
  type SocketOptions,
  type Status,
  type Target,
} from "./reconnecting_socket.ts";

/** Options of {@linkcode connect}. Durations are milliseconds. */
export interface ClientOptions extends Omit<SocketOptions, "heartbeat"> {
  /** How long a call may take, its time in the queue included. Default 30,000. */
  readonly timeout?: number;
  /** How many calls may wait while offline. Default 1,000. */
  readonly maxQueuedCalls?: number;
  /** How many events of one name may wait to be read. More are a gap. Default 10,000. */
  readonly maxBufferedEvents?: number;
  /** How a silent link is noticed; `false` for not at all. Defaults 15,000 and 10,000. */
  readonly heartbeat?: { readonly interval?: number; readonly timeout?: number } | false;
}

/** Options of one call. */
export interface CallOptions {
  /** Replaces the client's `timeout`. */
  readonly timeout?: number;
  /** Cancels the call, on the server too, and rejects it with the signal's reason. */
  readonly signal?: AbortSignal;
}

/** Events were missed for good. Reload what they would have told you; live events follow. */
export interface Gap {
  /** The room whose history no longer reaches back to this client's position. */
  readonly room?: string;
  /** Or the event of which more than `maxBufferedEvents` went unread. */
  readonly event?: string;
}

/** @internal A call that takes nothing needs no argument. */
export type CallArguments<Input> = undefined extends Input ? [input?: Input, options?: CallOptions]
  : [input: Input, options?: CallOptions];

interface Message {
  readonly id?: Id;
  readonly method?: string;
  readonly params?: Record<string, unknown>;
  readonly result?: unknown;
  readonly error?: ErrorObject;
}

/** Calls count from 1, so these ids are free. */
const HELLO_ID = -1;
const PING_ID = -2;

/** The typed end of a channel, made by {@linkcode connect}. */
export class Client<C extends Contract = Contract> implements AsyncDisposable {
  /** Resolves once the client is closed for good, by either end. Never rejects. */
  readonly closed: Promise<Close>;
  readonly #contract: Contract | undefined;
  readonly #socket: ReconnectingSocket;
  readonly #calls: Calls;
  readonly #timeout: number;
  readonly #maxBuffered: number;
  readonly #report: (error: unknown) => void;
  readonly #statuses: Listeners<Status>;
  readonly #gaps: Listeners<Gap>;
  readonly #queues = new Map<string, EventQueue>();
  readonly #positions = new Map<string, unknown>();
  readonly #order = new InOrder();
  #status: Status;
  /** Counts changes of the link, so that an acknowledgement never goes out on a later one. */
  #link = 0;

  /** Use {@linkcode connect}. */
  constructor(target: Target, contract: C | undefined, options: ClientOptions) {
    onlyKnown(options, [...SOCKET_OPTIONS, "timeout", "maxQueuedCalls", "maxBufferedEvents"]);
    const { heartbeat, protocols = [], timeout, maxQueuedCalls, maxBufferedEvents, ...shared } =
      options;
    if (contract && !contract.events) {
      throw new TypeError("Cannot connect: options come after the contract, or after undefined");
    }
    this.#contract = contract;
    this.#timeout = positive("timeout", timeout ?? 30_000);
    this.#maxBuffered = positive("maxBufferedEvents", maxBufferedEvents ?? 10_000);
    this.#report = options.onError ?? console.error;
    this.#statuses = new Listeners(this.#report);
    this.#gaps = new Listeners(this.#report);
    this.#calls = new Calls(
      (frame) => socket.send(frame),
      positive("maxQueuedCalls", maxQueuedCalls ?? 1000),
    );
    const message = encodeRequest(PING, undefined, PING_ID);
    const socket = this.#socket = new ReconnectingSocket(target, {
      ...shared,
      protocols: [PROTOCOL, ...protocols],
      heartbeat: heartbeat === false ? undefined : { ...heartbeat, message },
    });
    this.closed = socket.closed;
    this.#status = socket.status;
    this.#calls.offline(this.#status === "closed");
    socket.onStatus((status) => this.#linkChanged(status));
    socket.onMessage((data) => {
      const frame = JSON.parse(data as string);
      for (const message of Array.isArray(frame) ? frame : [frame]) {
        if (this.#status === "closed") return;
        try {
          this.#receive(message);
        } catch (error) {
          this.#report(error);
        }
      }
    });
  }

  /** Where the client stands. It is `"open"` once the server's `open` has run. */
  get status(): Status {
    return this.#status;
  }

  /**
   * Makes a call, or queues it while offline. Rejects with `RpcError` if the server refuses it, and
   * with `CallError` if no answer comes. It is never sent twice.
   */
  call<Name extends CallName<C>>(
    name: Name,
    ...args: CallArguments<Sent<C["calls"][Name], "input">>
  ): Promise<Received<C["calls"][Name], "output">>;
  async call(name: string, input?: unknown, options: CallOptions = {}): Promise<unknown> {
    const timeout = positive("timeout", options.timeout ?? this.#timeout);
    let result: unknown;
    try {
      result = await this.#calls.start(name, input, timeout, options.signal);
    } catch (error) {
      if (error instanceof CallError && error.reason === "closed") error.cause = await this.closed;
      throw error;
    }
    if (!this.#contract) return result;
    const schema = this.#contract.calls[name]?.output;
    if (!schema) return;
    let checked = validate(schema, result);
    if (checked instanceof Promise) checked = await checked;
    // JSON has no `undefined`, so a call that returned it was answered with `null`.
    if (checked.issues && result === null) checked = await validate(schema, undefined);
    return accept(name, checked);
  }

  /**
   * Calls `listener` with each event of this name, starting with those that nobody has heard yet.
   * An event is acknowledged once the listener has finished. Returns the way to stop.
   */
  on<Name extends EventName<C>>(
    name: Name,
    listener: (data: OutputOf<C["events"][Name]>) => unknown,
    options?: ListenOptions,
  ): () => void {
    return this.#queue(name).listen(listener, options?.signal);
  }

  /**
   * The events of this name, starting with those that nobody has heard yet. The loop goes on across
   * reconnects, and ends when the client closes or the signal aborts. Leaving it loses nothing.
   */
  events<Name extends EventName<C>>(
    name: Name,
    options?: ListenOptions,
  ): AsyncIterableIterator<OutputOf<C["events"][Name]>> {
    return this.#queue(name).iterate(options?.signal);
  }

  /** Calls `listener` on each change of status. Returns the way to stop. */
  onStatus(listener: (status: Status) => unknown, options?: ListenOptions): () => void {
    return this.#statuses.add(listener, options);
  }

  /** Calls `listener` when events were missed for good. With no listener a gap goes to `onError`. */
  onGap(listener: (gap: Gap) => unknown, options?: ListenOptions): () => void {
    return this.#gaps.add(listener, options);
  }

  /** Closes for good, whatever the status. Calls that have no answer yet reject. */
  close(code?: number, reason?: string): void {
    this.#socket.close(code, reason);
  }

  /** Closes for good. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#socket[Symbol.asyncDispose]();
  }

  #linkChanged(status: Status): void {
    this.#link++;
    if (status === "open") {
      const positions = Object.fromEntries(this.#positions);
      return this.#socket.send(encodeRequest(HELLO, { positions, unbatch: true }, HELLO_ID));
    }
    const forGood = status === "closed";
    this.#calls.offline(forGood);
    if (forGood) this.#order.run(0, () => this.#queues.forEach((queue) => queue.end()));
    this.#setStatus(status);
  }

  #receive({ id, method, params, result, error }: Message): void {
    if (method === POSITION) {
      for (const [room, position] of Object.entries(params!)) {
        if (position === null) this.#positions.delete(room);
        else this.#positions.set(room, position);
      }
    } else if (method === GAP) this.#order.run(params as Gap, (gap) => this.#gap(gap));
    else if (method !== undefined) this.#event(method, decodeParams(params), id);
    else if (id !== HELLO_ID && id !== null) this.#calls.answer(id, result, error);
    else if (error) throw new Error(`The server refused a message: ${error.message}`);
    else if (this.#socket.status === "open") {
      this.#calls.online(result as Welcome);
      this.#setStatus("open");
    }
  }

  #event(name: string, data: unknown, id: Id | undefined): void {
    const link = this.#link;
    const acknowledge = id === undefined ? id : (taken: boolean) => {
      if (link !== this.#link) return;
      const error = { code: INTERNAL_ERROR, message: "The client did not take the event" };
      this.#socket.send(taken ? encodeResult(id, null) : encodeError(id, error));
    };
    const fail = (error: unknown) => {
      acknowledge?.(false);
      this.#report(error);
    };
    const events = this.#contract?.events;
    // A newer server may have events that this page has never heard of.
    if (events && !Object.hasOwn(events, name)) return acknowledge?.(false);
    this.#order.run(events ? validate(events[name], data) : { value: data }, (checked) => {
      try {
        this.#queue(name).push({ data: accept(name, checked), acknowledge });
      } catch (error) {
        fail(error);
      }
    })?.catch(fail);
  }

  #gap(gap: Gap): void {
    if (this.#gaps.emit(gap)) return;
    this.#report(new Error(`Missed events of "${gap.room ?? gap.event}": handle it with onGap()`));
  }

  #queue(name: string): EventQueue {
    let queue = this.#queues.get(name);
    if (!queue) {
      queue = new EventQueue({
        maxBuffered: this.#maxBuffered,
        report: this.#report,
        overflowed: () => this.#gap({ event: name }),
      });
      this.#queues.set(name, queue);
      if (this.#status === "closed") queue.end();
    }
    return queue;
  }

  #setStatus(status: Status): void {
    if (status !== this.#status) this.#statuses.emit(this.#status = status);
  }
}

function validate(schema: Schema, value: unknown) {
  return schema["~standard"].validate(value);
}

function accept(name: string, checked: SchemaResult<unknown>): unknown {
  if (!checked.issues) return checked.value;
  const message = `The server's "${name}" breaks the contract: ${checked.issues[0]?.message}`;
  throw new TypeError(message, { cause: checked.issues });
}

/**
 * Connects to a channel, and stays connected. The client can be used at once.
 *
 * Given only the contract's type, as `connect<typeof chat>(url)`, it is as well typed, validates
 * nothing, and keeps the schema library out of the page.
 *
 * @example
 * ```ts
 * import { connect, contract } from "@hawser/hawser/client";
 * import { z } from "npm:zod@4.6.7";
 *
 * const chat = contract({
 *   calls: { say: { input: z.object({ text: z.string() }) } },
 *   events: { said: z.object({ text: z.string() }) },
 * });
 *
 * async function main() {
 *   await using client = connect("/chat/lobby", chat);
 *   await client.call("say", { text: "hi" });
 *   for await (const { text } of client.events("said")) console.log(text);
 * }
 * ```
 */
export function connect<C extends Contract>(
  target: Target,
  contract?: C,
  options: ClientOptions = {},
): Client<C> {
  return new Client(target, contract, options);
}
