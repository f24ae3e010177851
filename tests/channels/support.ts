import type { App, Logger } from "@hawser/hawser";
import type {
  Client,
  Contract,
  MapState,
  MapStore,
  ReconnectingSocket,
  Status,
} from "@hawser/hawser/client";
import type { Engine } from "../support/engines.ts";
import { Proxy } from "../support/proxy.ts";

/** A logger that keeps its warnings and errors. */
export function recorder(): Logger & { lines: string[] } {
  const lines: string[] = [];
  const keep = (line: string) => lines.push(line);
  return { lines, debug() {}, info() {}, warn: keep, error: keep };
}

export function request(id: number | string | undefined, method: string, params?: unknown) {
  return { jsonrpc: "2.0", method, params, id };
}

/** Resolves when the status is `wanted`, which may be now. */
export function reaches<C extends Contract>(
  client: Client<C> | ReconnectingSocket,
  wanted: Status,
): Promise<void> {
  return new Promise((resolve) => {
    if (client.status === wanted) return resolve();
    const stop = client.onStatus((status) => {
      if (status !== wanted) return;
      stop();
      resolve();
    });
  });
}

/** The next `count` values, leaving the iterator open. */
export async function take<T>(source: AsyncIterator<T>, count: number): Promise<T[]> {
  const values: T[] = [];
  while (values.length < count) {
    const { done, value } = await source.next();
    if (done) throw new Error(`The events ended after ${values.length} of ${count}`);
    values.push(value);
  }
  return values;
}

export function range(from: number, to: number): number[] {
  return Array.from({ length: to - from }, (_, i) => from + i);
}

/** Lets everything that is ready to run in this process do so. */
export function turn(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve));
}

/** A standard schema that accepts anything, once `wait` has resolved. */
export function slowly<T>(wait: (value: T) => unknown) {
  const validate = async (value: unknown) => (await wait(value as T), { value: value as T });
  return { "~standard": { validate, types: undefined as { input: T; output: T } | undefined } };
}

/** Resolves with a store's state once `wanted` holds, and stays subscribed. */
export function shows<V>(
  store: MapStore<V>,
  wanted: (state: MapState<V>) => boolean,
): Promise<MapState<V>> {
  return new Promise((resolve) => store.subscribe((state) => wanted(state) && resolve(state)));
}

/** `app` on a real engine, behind a link that the test controls. */
export async function behindProxy(engine: Engine, app: App) {
  const server = await engine.serve(app);
  const proxy = await Proxy.start(server.port);
  return {
    proxy,
    url: `ws://127.0.0.1:${proxy.port}`,
    async [Symbol.asyncDispose]() {
      await proxy[Symbol.asyncDispose]();
      await server.shutdown();
    },
  };
}
