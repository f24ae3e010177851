import type { BrokerHandle } from "../brokers/broker.ts";
import { BrokerError } from "../brokers/errors.ts";
import { Jobs } from "../jobs/jobs.ts";
import { Maps } from "../maps/maps.ts";
import type { Log } from "../util/log.ts";
import { RefCounted } from "../util/ref_counted.ts";
import { DirectMessages } from "./direct_messages.ts";
import { Disconnects } from "./disconnects.ts";
import { Feed } from "./feed.ts";
import type { Membership } from "./membership.ts";
import { Presence } from "./presence.ts";
import { PublishBarrier } from "./publish_barrier.ts";

/**
 * What a hub needs of a connection in one of its rooms.
 * @internal
 */
export interface LocalMember {
  readonly joined: Promise<Membership>;
  leave(): Promise<void>;
  /** Leaves, and closes the connection. */
  expel(code: number, reason: string, cause: string): Promise<void>;
}

/** @internal */
export interface HubSettings {
  readonly log: Log;
  readonly jobs: { readonly running: number; readonly bytes: number };
  readonly maps: { readonly bytes: number };
}

/**
 * All that a hub holds in this process. A `Room` is only a name, so a room that nobody here uses
 * costs nothing, and one that was freed needs no waking.
 * @internal
 */
export class HubState {
  readonly broker: BrokerHandle;
  readonly feeds: RefCounted<Feed> = new RefCounted((room) => new Feed(this.broker, room));
  readonly presences: RefCounted<Presence> = new RefCounted((room) =>
    new Presence(this.broker, room)
  );
  readonly directMessages: RefCounted<DirectMessages> = new RefCounted((id) =>
    new DirectMessages(this.broker, id)
  );
  readonly disconnects: Disconnects;
  /** By room, then by connection. */
  readonly members: Map<string, Map<object, LocalMember>> = new Map();
  readonly streams: Set<{ end(): void }> = new Set();
  readonly publishBarrier: PublishBarrier = new PublishBarrier();
  readonly jobs: Jobs;
  readonly maps: Maps;
  #closed = false;
  #closing: Promise<void> | undefined;

  constructor(broker: BrokerHandle, { log, jobs, maps }: HubSettings) {
    this.broker = broker;
    this.disconnects = new Disconnects(broker.hubLogs, log);
    this.jobs = new Jobs(broker.openJobs(jobs.bytes), log, jobs.running);
    this.maps = new Maps(broker.openMaps(maps.bytes), log, maps.bytes);
  }

  checkOpen(action: string): void {
    if (this.#closed) throw new BrokerError(`Cannot ${action}: the hub is closed`);
  }

  close(): Promise<void> {
    if (this.#closed) return this.#closing ?? Promise.resolve();
    this.#closed = true;
    const stores = [this.jobs.close(), this.maps.close()];
    for (const stream of this.streams) stream.end();
    const members = [...this.members.values()].flatMap((room) => [...room.values()]);
    const leaving = members.map((member) => member.expel(1001, "Going away", "hub: it was closed"));
    return this.#closing = Promise.all([...stores, ...leaving, this.publishBarrier.cleared()])
      .then(() => this.broker.close());
  }
}
