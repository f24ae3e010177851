import type { WeightedSemaphore } from "../../util/weighted_semaphore.ts";
import type { Commands } from "./commands.ts";
import type { Layout } from "./layout.ts";
import type { Subscriptions } from "./subscriptions.ts";
import type { Upkeep } from "./upkeep.ts";

/** What the parts of one hub's broker share. */
export interface BrokerContext {
  readonly commands: Commands;
  readonly subscriptions: Subscriptions;
  readonly layout: Layout;
  readonly upkeep: Upkeep;
  /** Bounds the large replies under way from a key's or channel's server, by their expected bytes. */
  readonly replies: (name: string) => WeightedSemaphore;
  /** Bounds the leaves under way, by their bytes. A hub that closes starts them all at once. */
  readonly leaves: WeightedSemaphore;
  /** In milliseconds. Upkeep comes thrice as often. */
  readonly lease: number;
}
