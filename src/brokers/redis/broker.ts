import type { Data } from "../../gateway/frame.ts";
import { WeightedSemaphore } from "../../util/weighted_semaphore.ts";
import type {
  BrokerHandle,
  HistoryLimits,
  Listening,
  Page,
  PresenceListener,
  Query,
  Retention,
  RoomListener,
  Seat,
} from "../broker.ts";
import type { Draft, Position } from "../message.ts";
import { Commands } from "./commands.ts";
import type { BrokerContext } from "./context.ts";
import { RedisJobStore } from "./job_store.ts";
import { Layout, packDirect, unpackDirect } from "./layout.ts";
import { RedisMapStore } from "./map_store.ts";
import { perServer, type ServerOf } from "./per_server.ts";
import { RedisPresence } from "./presence.ts";
import { RoomLogs } from "./room_logs.ts";
import type { Settings } from "./settings.ts";
import type { Affected } from "./slots.ts";
import { Subscriptions } from "./subscriptions.ts";
import { Topology } from "./topology.ts";
import { Upkeep } from "./upkeep.ts";

/** The replies that may be under way from a server, and so ahead of a publish and in its memory. */
const MAX_REPLY_BYTES = 512 * 1024;
/** Far more than ordinary names reach, so that a leave stays ahead of a later join. */
const MAX_LEAVE_BYTES = 16 * 1024 * 1024;

/** One hub's use of Redis: its connections, and the parts that share them. */
export class RedisBroker implements BrokerHandle {
  readonly hubLogs: RoomLogs;
  readonly #context: BrokerContext;
  readonly #logs: RoomLogs;
  readonly #presence: RedisPresence;

  constructor(settings: Settings, retention: Retention) {
    const { lease, timeout } = settings;
    const layout = new Layout(settings.prefix, settings.database);
    const serverOf: ServerOf = (name) => commands.serverOf(name);
    const upkeep = new Upkeep(lease / 3, serverOf);
    const resync = (affected: Affected) => upkeep.resync(affected);
    const topology = new Topology(settings);
    const subscriptions = new Subscriptions(settings, resync, topology);
    const commands = new Commands(settings, layout, {
      reconnected: resync,
      demoted: () => subscriptions.leaveReplica(),
    }, topology);
    const replies = perServer(serverOf, () => new WeightedSemaphore(MAX_REPLY_BYTES, timeout));
    const leaves = new WeightedSemaphore(MAX_LEAVE_BYTES, timeout);
    const context = { commands, subscriptions, layout, upkeep, replies, leaves, lease };
    this.#context = context;
    const presence = this.#presence = new RedisPresence(context);
    this.#logs = new RoomLogs(context, retention, (room, notice) => presence.notice(room, notice));
    this.hubLogs = new RoomLogs({ ...context, layout: layout.ofKind("hub") }, {
      ...retention,
      history: { size: 10_000, ttl: 4 * lease, bytes: 4 * 1024 * 1024 },
    });
  }

  publish(
    room: string,
    draft: Draft,
    key: string | undefined,
    history?: HistoryLimits,
  ): Promise<Position> {
    return this.#logs.publish(room, draft, key, history);
  }

  listen(room: string, listener: RoomListener): Listening {
    return this.#logs.listen(room, listener);
  }

  read(room: string, query: Query): Promise<Page> {
    return this.#logs.read(room, query);
  }

  enter(room: string, seat: Seat): Promise<(() => Promise<void>) | undefined> {
    return this.#presence.enter(room, seat);
  }

  members(room: string): Promise<Map<string, string>> {
    return this.#presence.members(room);
  }

  watch(room: string, listener: PresenceListener): Listening {
    return this.#presence.watch(room, listener);
  }

  async send(id: string, data: Data): Promise<boolean> {
    const { commands, layout } = this.#context;
    return await commands.publish("send", layout.directChannel(id), packDirect(data)) > 0;
  }

  receive(id: string, deliver: (data: Data) => void): Listening {
    const { subscriptions, layout } = this.#context;
    return subscriptions.listen(layout.directChannel(id), (data) => deliver(unpackDirect(data)));
  }

  openJobs(): RedisJobStore {
    return new RedisJobStore(this.#context);
  }

  openMaps(maxBytes: number): RedisMapStore {
    return new RedisMapStore(this.#context, maxBytes);
  }

  async close(): Promise<void> {
    const { commands, subscriptions, upkeep } = this.#context;
    for (const part of [upkeep, this.#logs, this.hubLogs]) part.close();
    await Promise.all([commands.close(), subscriptions.close()]);
  }
}
