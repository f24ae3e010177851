import type { Buffer } from "node:buffer";
import { Coalescer } from "../../util/coalescer.ts";
import { randomId } from "../../util/random_id.ts";
import type { Listening, PresenceListener, Seat } from "../broker.ts";
import type { BrokerContext } from "./context.ts";
import { unpackChange } from "./layout.ts";
import { RoomLease } from "./room_lease.ts";

/** What a list of members is taken to weigh, since that is not known before it comes. */
const LIST_BYTES = 16 * 1024;

/** Who is in the rooms: this node's seats, and its view of everyone's. */
export class RedisPresence {
  readonly #context: BrokerContext;
  readonly #node = randomId();
  /** The rooms in which this node has seats or a watcher, or something to put right. */
  readonly #rooms = new Map<string, RoomLease>();
  readonly #lists = new Coalescer((room) => {
    const { replies, layout } = this.#context;
    return replies(layout.channel(room, "presence")).run(LIST_BYTES, () => this.#room(room).list());
  });

  constructor(context: BrokerContext) {
    this.#context = context;
  }

  enter(room: string, seat: Seat): Promise<(() => Promise<void>) | undefined> {
    return this.#room(room).enter(seat);
  }

  members(room: string): Promise<Map<string, string>> {
    return this.#lists.get(room);
  }

  watch(room: string, listener: PresenceListener): Listening {
    const unwatch = this.#room(room).watch(listener);
    const channel = this.#context.layout.channel(room, "presence");
    const { ready, stop } = this.#context.subscriptions.listen(channel, (payload) => {
      const change = unpackChange(payload);
      if (change) listener.changed(...change);
    });
    return {
      ready,
      stop() {
        unwatch();
        return stop();
      },
    };
  }

  /** Takes what came on a room's channel and was no message: it may be that a seat was taken. */
  notice(room: string, payload: Buffer): void {
    this.#rooms.get(room)?.notice(payload);
  }

  #room(name: string): RoomLease {
    let lease = this.#rooms.get(name);
    if (lease) return lease;
    const { upkeep } = this.#context;
    lease = new RoomLease(this.#context, this.#node, name, () => {
      upkeep.delete(lease!);
      if (this.#rooms.get(name) === lease) this.#rooms.delete(name);
    });
    this.#rooms.set(name, lease);
    upkeep.add(lease);
    return lease;
  }
}
