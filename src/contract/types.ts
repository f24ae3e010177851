/** The types that follow from a contract, as a page sees them. */

import type { Contract } from "./contract.ts";
import type { InputOf, OutputOf, Schema } from "./schema.ts";

/** @internal The type of a part, such as a call's input, before its schema has run. */
export type Sent<Method, Part extends string> = Method extends Record<Part, infer S extends Schema>
  ? InputOf<S>
  : void;

/** @internal The type of a part after its schema has run. */
export type Received<Method, Part extends string> = Method extends
  Record<Part, infer S extends Schema> ? OutputOf<S>
  : void;

/** @internal */
export type StreamsOf<C extends Contract> = NonNullable<C["streams"]>;

/** @internal */
export type MapsOf<C extends Contract> = NonNullable<C["maps"]>;

/** The names of a contract's calls. */
export type CallName<C extends Contract> = keyof C["calls"] & string;

/** What a page passes to a call. */
export type CallInput<C extends Contract, Name extends CallName<C>> = Sent<
  C["calls"][Name],
  "input"
>;

/** What a call resolves to. */
export type CallOutput<C extends Contract, Name extends CallName<C>> = Received<
  C["calls"][Name],
  "output"
>;

/** The names of a contract's events. */
export type EventName<C extends Contract> = keyof C["events"] & string;

/** What the listener of an event is given. */
export type EventData<C extends Contract, Name extends EventName<C>> = OutputOf<C["events"][Name]>;

/** Any event of a contract, with its name. Testing `name` narrows `data`. */
export type NamedEvent<C extends Contract, Name extends EventName<C> = EventName<C>> = Name extends
  unknown ? { readonly name: Name; readonly data: EventData<C, Name> } : never;

/** The names of a contract's streams. */
export type StreamName<C extends Contract> = keyof StreamsOf<C> & string;

/** What a page passes to a stream. */
export type StreamInput<C extends Contract, Name extends StreamName<C>> = Sent<
  StreamsOf<C>[Name],
  "input"
>;

/** What a stream yields. */
export type StreamItem<C extends Contract, Name extends StreamName<C>> = Received<
  StreamsOf<C>[Name],
  "item"
>;

/** The names of a contract's maps. */
export type MapName<C extends Contract> = keyof MapsOf<C> & string;

/** What a page passes to watch a map. */
export type MapInput<C extends Contract, Name extends MapName<C>> = Sent<MapsOf<C>[Name], "input">;

/** The value of each key of a map. */
export type MapValue<C extends Contract, Name extends MapName<C>> = Received<
  MapsOf<C>[Name],
  "value"
>;
