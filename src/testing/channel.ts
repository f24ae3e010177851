import type { App } from "../app/app.ts";
import { Client } from "../client/client.ts";
import type { ClientOptions } from "../client/options.ts";
import type { SocketLike } from "../client/reconnecting_socket.ts";
import type { Contract } from "../contract/contract.ts";
import { MAX_DELAY, within } from "../util/timers.ts";
import { connect, type ConnectOptions } from "./connect.ts";
import type { TestConnection } from "./test_connection.ts";

/** Options of {@linkcode connectChannel}. The default `timeout` is 5 s. */
export type ChannelTestOptions<C extends Contract = Contract> =
  & Omit<ClientOptions<C>, "WebSocket">
  & Pick<ConnectOptions, "headers" | "client">;

/** @internal What a client's sockets share. */
export interface Network {
  open(url: string, protocols: string[]): Promise<TestConnection>;
  /** Hears of a denial, or of an error that the app did not handle. */
  fail(error: unknown): void;
  latest?: MemoryWebSocket;
}

/** @internal As much of a `WebSocket` as the client uses, over an in-process connection. */
export class MemoryWebSocket extends EventTarget implements SocketLike {
  binaryType = "arraybuffer";
  readyState = 0;
  /** Resolves when the handler has ended too. */
  readonly finished: Promise<void>;
  readonly #fail: (error: unknown) => void;
  #connection: TestConnection | undefined;

  constructor(network: Network, url: string, protocols: string[]) {
    super();
    network.latest = this;
    this.#fail = network.fail;
    this.finished = this.#run(network.open(url, protocols));
  }

  send(data: string | Uint8Array): void {
    if (typeof data === "string") this.#connection!.sendText(data);
  }

  close(code?: number, reason?: string): void {
    this.readyState = 2;
    if (this.#connection?.isOpen) this.#connection.close(code, reason).catch(this.#fail);
  }

  drop(): void {
    if (this.#connection?.isOpen) this.#connection.drop().catch(this.#fail);
  }

  async #run(opening: Promise<TestConnection>): Promise<void> {
    try {
      const connection = this.#connection = await opening;
      if (this.readyState === 0) {
        this.readyState = 1;
        this.dispatchEvent(new Event("open"));
        for await (const data of connection.iterText({ timeout: MAX_DELAY })) {
          this.dispatchEvent(new MessageEvent("message", { data }));
        }
      }
    } catch (error) {
      this.#fail(error);
    }
    this.readyState = 3;
    const ended = this.#connection?.close().catch(this.#fail);
    this.dispatchEvent(new CloseEvent("close", await this.#connection?.closed ?? { code: 1006 }));
    await ended;
  }
}

/** The typed client, with a link that a test can cut. Made by {@linkcode connectChannel}. */
export class TestClient<C extends Contract> extends Client<C> {
  readonly #network: Network;
  readonly #failures: unknown[] = [];
  readonly #timeout: number;
  #restored: Promise<unknown> | undefined;

  /** Called by `connectChannel`. */
  constructor(app: App, path: string | URL, contract: C, options: ChannelTestOptions<C>) {
    const { headers, client, timeout = 5000, ...rest } = options;
    const network: Network = {
      open: async (url, protocols) => {
        await this.#restored;
        return connect(app, url, { headers, client, protocols });
      },
      fail: (error) => {
        this.#failures.push(error);
        this.close();
      },
    };
    super(new URL(path, "ws://localhost"), contract, {
      heartbeat: false,
      maxDelay: 1,
      connectTimeout: Infinity,
      ...rest,
      timeout,
      WebSocket: MemoryWebSocket.bind(null, network),
    });
    this.#network = network;
    this.#timeout = timeout;
  }

  /**
   * Drops the link, runs `meanwhile` once the handler has ended, and lets the client reconnect.
   * Resolves when it is open again and has its rooms' events, or is closed. Streams and watches
   * follow after that.
   */
  async offline(meanwhile?: () => unknown): Promise<void> {
    const restored = Promise.withResolvers<void>();
    const socket = this.#network.latest!;
    this.#restored = restored.promise;
    try {
      socket.drop();
      await socket.finished;
      await meanwhile?.();
    } finally {
      restored.resolve();
    }
    await TestClient.settled(this);
  }

  /** Closes, waits for the handler and its teardowns, and throws the handler's error, if any. */
  override async [Symbol.asyncDispose](): Promise<void> {
    this.close();
    await this.#network.latest?.finished;
    if (this.#failures.length) throw this.#failures.shift();
  }

  /** @internal Waits until the client is open or closed. */
  static async settled<C extends Contract>(client: TestClient<C>): Promise<void> {
    const done = () => client.status === "open" || client.status === "closed";
    if (!done()) {
      const { promise, resolve } = Promise.withResolvers<void>();
      const stop = client.onStatus(() => done() && resolve());
      const inTime = await within(client.#timeout, promise);
      stop();
      if (!inTime) {
        client.close();
        const message = `Waited ${client.#timeout} ms for the channel to open, in vain`;
        throw new DOMException(message, "TimeoutError");
      }
    }
    if (client.status === "closed") await client[Symbol.asyncDispose]();
  }
}

/**
 * Connects the typed client to a channel of `app`, in this process, and resolves once the channel's
 * `open` has run. A denial rejects with `DenialError`, or with `denyWith: "close"` gives a client
 * that is closed. An error that the handler does not handle closes the client, and is thrown by
 * this call, by `offline`, or on disposal.
 *
 * @example
 * ```ts
 * import { App, channel, contract } from "@hawser/hawser";
 * import { connectChannel } from "@hawser/hawser/testing";
 * import assert from "node:assert/strict";
 * import { z } from "npm:zod@4.6.7";
 *
 * const maths = contract({ calls: { double: { input: z.number(), output: z.number() } } });
 * const app = new App().websocket("/maths", channel(maths, { calls: { double: (n) => n * 2 } }));
 *
 * await using client = await connectChannel(app, "/maths", maths);
 * assert.equal(await client.call("double", 21), 42);
 * ```
 */
export async function connectChannel<C extends Contract>(
  app: App,
  path: string | URL,
  contract: C,
  options: ChannelTestOptions<NoInfer<C>> = {},
): Promise<TestClient<C>> {
  const client = new TestClient(app, path, contract, options);
  await TestClient.settled(client);
  return client;
}
