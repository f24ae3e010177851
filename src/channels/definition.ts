import type { Contract } from "../contract/contract.ts";
import type { Schema } from "../contract/schema.ts";
import { limit, onlyKnown, timeLimit } from "../util/options.ts";
import { isGenerator, type Method } from "./call.ts";
import type { ChannelOptions } from "./handlers.ts";
import type { MethodKind } from "./hooks.ts";
import type { Peer } from "./peer.ts";

/** A channel's contract, handlers and limits, checked once. */
export interface Definition {
  readonly contract: Contract;
  readonly methods: ReadonlyMap<string, Method>;
  /** The names of the streams with `resume`. */
  readonly resumable: readonly string[];
  readonly open: ((peer: Peer, deps: unknown) => unknown) | undefined;
  readonly close: ((peer: Peer, deps: unknown) => unknown) | undefined;
  readonly openTimeout: number;
  readonly maxConcurrentCalls: number;
  readonly maxQueuedCalls: number;
  readonly maxStreams: number;
  readonly maxBatch: number;
}

const HANDLERS = ["calls", "streams", "maps", "open", "close"];
const LIMITS = ["openTimeout", "maxConcurrentCalls", "maxQueuedCalls", "maxStreams", "maxBatch"];
const NOUNS = { call: "call", stream: "stream", watch: "map" };

export function define(contract: Contract, options: ChannelOptions<Contract>): Definition {
  if (!contract?.calls || !contract.events) refuse("its first argument is not a contract()");
  onlyKnown(options, [...HANDLERS, ...LIMITS]);
  for (const name of ["open", "close"] as const) {
    if (options[name] && typeof options[name] !== "function") refuse(`${name} is not a function`);
  }
  const methods = [
    ...bind("call", contract.calls, options.calls, (call) => ({ output: call.output })),
    ...bind(
      "stream",
      contract.streams,
      options.streams,
      ({ item, resume }) => ({ output: item, resume }),
    ),
    ...bind("watch", contract.maps, options.maps, (map) => ({ output: map.value })),
  ];
  const byName = new Map(methods.map((method) => [method.name, method]));
  for (const method of methods) {
    const { kind, noun, name, output } = method;
    // On the wire they are all methods.
    if (byName.get(name) !== method) refuse(`the name of the ${noun} "${name}" is used twice`);
    if (kind !== "call" && !output) refuse(`the ${noun} "${name}" has no schema for what it sends`);
  }
  const { openTimeout = 30_000 } = options;
  return {
    contract,
    methods: byName,
    resumable: methods.filter((method) => method.resume).map((method) => method.name),
    open: options.open?.bind(options),
    close: options.close?.bind(options),
    openTimeout: timeLimit("openTimeout", openTimeout),
    maxConcurrentCalls: limit("maxConcurrentCalls", options.maxConcurrentCalls ?? 32),
    maxQueuedCalls: limit("maxQueuedCalls", options.maxQueuedCalls ?? 1024, 0),
    maxStreams: limit("maxStreams", options.maxStreams ?? 256),
    maxBatch: limit("maxBatch", options.maxBatch ?? 100),
  };
}

/** Pairs one group of the contract with its handlers. */
function bind<Declared extends { readonly input?: Schema }>(
  kind: MethodKind,
  group: Record<string, Declared> = {},
  handlers: Record<string, unknown> = {},
  describe: (declared: Declared) => Pick<Method, "output" | "resume">,
): Method[] {
  const noun = NOUNS[kind];
  for (const name of Object.keys(handlers)) {
    if (!Object.hasOwn(group, name)) refuse(`the contract has no ${noun} "${name}"`);
  }
  return Object.entries(group).map(([name, declared]) => {
    const handler = handlers[name];
    if (typeof handler !== "function" || handler === Reflect.get(Object.prototype, name)) {
      refuse(`the ${noun} "${name}" has no handler`);
    }
    if (kind !== "stream" && isGenerator(handler)) {
      refuse(
        `the ${noun} "${name}" cannot be a generator: to yield items, declare it under streams`,
      );
    }
    const { input } = declared;
    return { kind, noun, name, input, ...describe(declared), handler: handler.bind(handlers) };
  });
}

function refuse(why: string): never {
  throw new TypeError(`Cannot make the channel: ${why}`);
}
