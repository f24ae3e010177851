import type { Contract } from "../contract/contract.ts";
import type {
  CallInput,
  CallOutput,
  EventData,
  MapInput,
  MapsOf,
  MapValue,
  NamedEvent,
  StreamInput,
  StreamItem,
  StreamsOf,
} from "../contract/types.ts";
import {
  decodeParams,
  ENTRIES,
  type Entries,
  GAP,
  INTERNAL_ERROR,
  ITEMS,
  type Items,
  type Welcome,
} from "../contract/wire.ts";
import { InOrder } from "../util/in_order.ts";
import { Listeners, type ListenOptions } from "../util/listeners.ts";
import { onlyKnown, positive } from "../util/options.ts";
import { ChannelSocket, type ServerMessage } from "./channel_socket.ts";
import { EventQueue } from "./event_queue.ts";
import { createMapStore, type MapStore } from "./map_store.ts";
import type { Arguments, Caller, CallOptions, ClientOptions, InputArgument } from "./options.ts";
import {
  type Close,
  lastClose,
  type ReconnectingSocket,
  SOCKET_OPTIONS,
  type Status,
  type Target,
} from "./reconnecting_socket.ts";
import { Requests } from "./requests.ts";
import { openStream } from "./stream.ts";
import { accept, checkInput, validate } from "./validate.ts";

/** Events were missed for good. Reload what they would have told you; live events follow. */
export interface Gap {
  /** The room whose history no longer reaches back to this client's position. */
  readonly room?: string;
  /** Or the event of which more than `maxBufferedEvents` went unread. */
  readonly event?: string;
}

const OWN_OPTIONS = ["timeout", "maxQueuedCalls", "maxBufferedEvents", "setup"];

/** The typed end of a channel, made by {@linkcode connect}. */
export class Client<C extends Contract = Contract> implements AsyncDisposable {
  readonly #contract: C | undefined;
  readonly #channel: ChannelSocket;
  readonly #socket: ReconnectingSocket;
  readonly #requests: Requests;
  readonly #events: EventQueue;
  readonly #timeout: number;
  readonly #setup: ClientOptions<C>["setup"];
  readonly #report: (error: unknown) => void;
  readonly #statuses: Listeners<Status>;
  readonly #gaps: Listeners<Gap>;
  /** By name and input. */
  readonly #stores = new Map<string, MapStore>();
  readonly #connections: Listeners<void>;
  readonly #order = new InOrder();
  #status: Status = "connecting";

  /** Use {@linkcode connect}. */
  constructor(target: Target, contract: C | undefined, options: ClientOptions<C>) {
    onlyKnown(options, [...SOCKET_OPTIONS, ...OWN_OPTIONS]);
    const { timeout, maxQueuedCalls, maxBufferedEvents, setup, ...shared } = options;
    if (contract && !contract.events) {
      throw new TypeError("Cannot connect: options come after the contract, or after undefined");
    }
    const report = this.#report = options.onError ?? console.error;
    this.#contract = contract;
    this.#timeout = positive("timeout", timeout ?? 30_000);
    this.#setup = setup;
    this.#statuses = new Listeners(report);
    this.#connections = new Listeners(report);
    this.#gaps = new Listeners(report);
    this.#events = new EventQueue(
      positive("maxBufferedEvents", maxBufferedEvents ?? 10_000),
      report,
      (event) => this.#gap({ event }),
    );
    this.#requests = new Requests(
      (frame) => this.#channel.send(frame),
      positive("maxQueuedCalls", maxQueuedCalls ?? 1000),
    );
    this.#channel = new ChannelSocket(target, shared, {
      report,
      welcomed: (welcome) => this.#welcomed(welcome),
      offline: (status) => this.#offline(status),
      receive: (message, link) => this.#receive(message, link),
      gap: (room) => this.#gap({ room }),
    });
    this.#socket = this.#channel.socket;
    this.#offline(this.#socket.status);
  }

  /** Where the client stands. It is `"open"` once the server's `open`, and `setup`, have run. */
  get status(): Status {
    return this.#status;
  }

  /** Resolves once the client is closed, by either end. Never rejects. */
  get closed(): Promise<Close> {
    return this.#socket.closed;
  }

  /**
   * Makes a call, or queues it while offline. Rejects with `RpcError` if the server refuses it, and
   * with `CallError` if no answer comes. It is never sent twice.
   */
  call<Name extends keyof C["calls"] & string>(
    name: Name,
    ...args: Arguments<CallInput<C, Name>, CallOptions>
  ): Promise<CallOutput<C, Name>>;
  async call(name: string, input?: unknown, options: CallOptions = {}): Promise<unknown> {
    const timeout = positive("timeout", options.timeout ?? this.#timeout);
    checkInput(name, input);
    const result = await this.#requests.start(name, input, timeout, options.signal);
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
   * Makes a call that gets no answer, for what is soon outdated, such as a cursor's place. It is
   * dropped, not queued, while the client is offline or behind. It never throws.
   */
  notify<Name extends keyof C["calls"] & string>(
    name: Name,
    ...args: InputArgument<CallInput<C, Name>>
  ): void;
  notify(name: string, input?: unknown): void {
    try {
      checkInput(name, input);
      this.#requests.notify(name, input);
    } catch (error) {
      this.#report(error);
    }
  }

  /**
   * Opens a stream, now or once the client is online. The loop yields its items, and throws as a
   * call would reject. Leaving the loop stops the source.
   */
  stream<Name extends keyof StreamsOf<C> & string>(
    name: Name,
    ...args: Arguments<StreamInput<C, Name>, ListenOptions>
  ): AsyncIterableIterator<StreamItem<C, Name>>;
  stream(name: string, input?: unknown, options?: ListenOptions): AsyncIterableIterator<unknown> {
    const schema = this.#contract?.streams?.[name]?.item;
    return openStream(
      this.#requests,
      JSON.parse(encodeOpening(name, input)),
      schema,
      options?.signal,
    );
  }

  /**
   * A map as a store, which is open while it has subscribers. The same name and input give the same
   * store, so a component may ask for it as it renders.
   */
  watch<Name extends keyof MapsOf<C> & string>(
    name: Name,
    ...args: InputArgument<MapInput<C, Name>>
  ): MapStore<MapValue<C, Name>>;
  watch(name: string, input?: unknown): MapStore {
    const key = encodeOpening(name, input);
    const store = this.#stores.get(key) ?? createMapStore(
      {
        requests: this.#requests,
        report: this.#report,
        connections: this.#connections,
        closed: () => this.#stores.delete(key),
      },
      JSON.parse(key),
      this.#contract?.maps?.[name]?.value,
    );
    this.#stores.set(key, store);
    return store;
  }

  /**
   * Calls `listener` with each event of this name, starting with those that nobody has heard yet.
   * An event is acknowledged once the listener has finished. Returns the way to stop.
   */
  on<Name extends keyof C["events"] & string>(
    name: Name,
    listener: (data: EventData<C, Name>) => unknown,
    options?: ListenOptions,
  ): () => void {
    return this.#events.listen(name, listener, options?.signal);
  }

  /** Every event as `{ name, data }`, in the order of arrival. */
  events<Name extends keyof C["events"] & string>(
    options?: ListenOptions,
  ): AsyncIterableIterator<NamedEvent<C, Name>>;
  /**
   * The events of this name, starting with those that nobody has heard yet. The loop goes on across
   * reconnects, and ends when the client closes or the signal aborts. Leaving it loses nothing.
   */
  events<Name extends keyof C["events"] & string>(
    name: Name,
    options?: ListenOptions,
  ): AsyncIterableIterator<EventData<C, Name>>;
  events(name?: string | ListenOptions, options?: ListenOptions): AsyncIterableIterator<unknown> {
    return typeof name === "string"
      ? this.#events.iterate(name, options?.signal)
      : this.#events.iterate(undefined, (name ?? options)?.signal);
  }

  /** Calls `listener` on each change of status. Returns the way to stop. */
  onStatus(listener: (status: Status) => unknown, options?: ListenOptions): () => void {
    return this.#statuses.add(listener, options);
  }

  /** Calls `listener` when events were missed for good. With no listener a gap goes to `onError`. */
  onGap(listener: (gap: Gap) => unknown, options?: ListenOptions): () => void {
    return this.#gaps.add(listener, options);
  }

  /**
   * Makes a new connection now, with fresh credentials, in any status. Rooms, streams and watches
   * resume as after a drop.
   */
  reconnect(): void {
    this.#socket.reconnect();
    // Inside a status listener the socket's own report comes later than the caller's next call.
    if (this.#socket.status === "reconnecting") this.#offline("reconnecting");
  }

  /** Closes, whatever the status. Calls that have no answer yet reject. */
  close(code?: number, reason?: string): void {
    this.#socket.close(code, reason);
  }

  /** Closes. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#socket[Symbol.asyncDispose]();
  }

  async #welcomed(welcome: Welcome): Promise<void> {
    const channel = this.#channel;
    const requests = this.#requests;
    const setup = this.#setup;
    const { link } = channel;
    requests.online(welcome);
    if (setup) {
      const call: Caller<C>["call"] = (...args) => this.#urgently(() => this.call(...args));
      // One that takes no argument calls the client itself, where any call may be its own.
      requests.urgent = !setup.length;
      channel.expect("The option setup", this.#timeout);
      try {
        await setup({ call });
      } catch (error) {
        if (link === channel.link) channel.fail(error);
      }
      if (link !== channel.link) return;
      channel.ready();
    }
    this.#urgently(() => this.#setStatus("open"));
    requests.urgent = false;
    requests.release();
    this.#connections.emit();
  }

  #urgently<T>(action: () => T): T {
    const before = this.#requests.urgent;
    this.#requests.urgent = true;
    const result = action();
    this.#requests.urgent &&= before;
    return result;
  }

  #offline(status: Status): void {
    const closed = status === "closed";
    const reopened = this.#status === "closed" && !closed;
    this.#requests.offline(closed ? lastClose(this.#socket) : undefined);
    if (closed || reopened) this.#order.run(closed, (ended) => this.#events.setEnded(ended));
    this.#setStatus(status);
  }

  #receive({ id, method, params, result, error }: ServerMessage, link: number): void {
    if (method === undefined) return this.#requests.answer(id, result, error);
    if (method === ITEMS || method === ENTRIES) {
      return this.#requests.deliver(params as Items & Entries);
    }
    if (method === GAP) return void this.#order.run(params as Gap, (gap) => this.#gap(gap));
    const acknowledge = id === undefined ? id : (taken: boolean) => {
      if (link !== this.#channel.link) return;
      link = -1;
      const error = { code: INTERNAL_ERROR, message: "The client did not take the event" };
      this.#channel.send(
        JSON.stringify({ jsonrpc: "2.0", ...taken ? { result: null } : { error }, id }),
      );
    };
    const events = this.#contract?.events;
    // A newer server may have events that this page has never heard of.
    if (events && !Object.hasOwn(events, method)) return acknowledge?.(false);
    this.#order.run(validate(events?.[method], decodeParams(params)), (checked) => {
      try {
        this.#events.push(method, accept(method, checked), acknowledge);
      } catch (error) {
        acknowledge?.(false);
        this.#report(error);
      }
    });
  }

  #gap(gap: Gap): void {
    if (this.#gaps.emit(gap)) return;
    this.#report(new Error(`Missed events of "${gap.room ?? gap.event}": handle it with onGap()`));
  }

  #setStatus(status: Status): void {
    if (status !== this.#status) this.#statuses.emit(this.#status = status);
  }
}

/** The params that open a stream or a watch. As text, they are safe from the caller's later writes. */
function encodeOpening(name: string, input: unknown): string {
  checkInput(name, input);
  return JSON.stringify({ name, input });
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
  options: ClientOptions<NoInfer<C>> = {},
): Client<C> {
  return new Client(target, contract, options);
}
