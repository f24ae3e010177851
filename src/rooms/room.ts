import type { HistoryLimits } from "../brokers/broker.ts";
import { capture, type Position, type RoomMessage, toJson } from "../brokers/message.ts";
import type { Connection } from "../connection/connection.ts";
import type { Data } from "../gateway/frame.ts";
import { MESSAGE_OVERHEAD } from "../gateway/limits.ts";
import { badOption, checkString, count, onlyKnown } from "../util/options.ts";
import { BufferedStream, type RoomStream, type StreamOptions } from "./buffered_stream.ts";
import { attempt, attemptJoin, GapError } from "./errors.ts";
import type { HubState } from "./hub_state.ts";
import { connectionId, Member, type Sink, type SinkJoinOptions } from "./member.ts";
import type { JoinOptions, Membership } from "./membership.ts";
import type { Watcher } from "./presence.ts";
import { checkStart, Replay } from "./resume.ts";

/** Options of {@linkcode Room.publish}. */
export interface PublishOptions {
  /** A connection that is not to get the message, usually its author. */
  except?: Connection<unknown>;
  /**
   * Makes a retry safe: if the room has seen this key lately, nothing is sent, and the result is
   * the first message's position. At most 256 characters.
   */
  key?: string;
}

/** Options of {@linkcode Room.subscribe}. */
export interface SubscribeOptions extends StreamOptions {
  /** Replays everything after this position, or fails with `GapError`: never a part. */
  since?: Position;
  /** Replays up to this many of the newest messages, as far as history has them and they fit. */
  recent?: number;
}

/** An id that is in a room, with one connection or several. */
export interface RoomMember<Info = unknown> {
  /** The `id` given to `join`. */
  readonly id: string;
  /** The `info` given to `join`, after a trip through JSON. */
  readonly info: Info;
}

/** An id's first connection joined, or its last one left. */
export interface PresenceEvent<Info = unknown> extends RoomMember<Info> {
  /** Which of the two it was. */
  readonly type: "join" | "leave";
}

const MAX_KEY_LENGTH = 256;
const STREAM_BYTES = 32 * 1024 * 1024;

/** For upper layers: the hub that a room belongs to. */
export let hubOf: (room: Room) => HubState;
let historyOf: (room: Room) => HistoryLimits | undefined;

/**
 * A named group whose members all get its messages, in one order and once each, or are told of the
 * gap. Get one from {@linkcode Hub.room}.
 *
 * @example
 * ```ts
 * import { App, Hub } from "@hawser/hawser";
 *
 * const hub = new Hub();
 * const app = new App();
 * app.websocket("/rooms/:name", async (ws) => {
 *   const room = hub.room(ws.pathParams.name);
 *   await ws.accept();
 *   await room.join(ws);
 *   for await (const text of ws.iterText()) await room.publish(text, { except: ws });
 * });
 * ```
 */
export class Room<Info = unknown> {
  /** The name given to `hub.room`. */
  readonly name: string;
  readonly #hub: HubState;
  readonly #history: HistoryLimits | undefined;

  static {
    hubOf = (room) => room.#hub;
    historyOf = (room) => room.#history;
  }

  /** @internal */
  constructor(hub: HubState, name: string, history?: HistoryLimits) {
    this.#hub = hub;
    this.#history = history;
    this.name = name;
  }

  /**
   * Sends the room's messages to an accepted connection, exactly as published, until it leaves or
   * ends. A gap that cannot be mended closes it with 1013. A second join gives the first's result.
   *
   * @throws {GapError} If `since` cannot be honoured. Nothing has been sent.
   * @throws {AlreadyPresentError} If the join is `exclusive` and the id is in the room.
   * @throws {WebSocketDisconnect} If the connection has ended.
   * @throws {BrokerError} If the broker is down.
   */
  join(ws: Connection<unknown>, options: JoinOptions<Info> = {}): Promise<Membership> {
    return attemptJoin(ws, () => Member.join(this.#hub, this.name, this.#history, ws, options));
  }

  /** Takes a connection out of the room, if it is in it, and leaves it open. */
  leave(ws: Connection<unknown>): Promise<void> {
    return this.#hub.members.get(this.name)?.get(ws)?.leave() ?? Promise.resolve();
  }

  /**
   * Sends text or bytes to every member and subscriber, on every node. It resolves once the message
   * has its position, and never waits for a recipient. Calls keep their order, awaited or not.
   *
   * @throws {BrokerError} If the broker is down. The message may have been published or not.
   * A handler that does not catch it loses its connection, with 1011.
   */
  publish(data: string | Uint8Array, options?: PublishOptions): Promise<Position> {
    return publishTagged(this, "", data, options);
  }

  /** Publishes a value as JSON text, which is made once for all members. */
  publishJson(value: unknown, options?: PublishOptions): Promise<Position> {
    return attempt(() => this.publish(toJson(value, "publish"), options));
  }

  /** Who is in the room, on every node: one item for each id, sorted by id. */
  members(): Promise<RoomMember<Info>[]> {
    return attempt(async () => {
      this.#hub.checkOpen("list members");
      const members = await this.#hub.broker.members(this.name);
      return [...members.keys()].sort().map((id) => ({ id, info: parseInfo(members.get(id)!) }));
    });
  }

  /** The newest messages that history holds, oldest first. */
  history(options: { limit?: number } = {}): Promise<RoomMessage[]> {
    return attempt(async () => {
      onlyKnown(options, ["limit"]);
      const last = count("limit", options.limit ?? Number.MAX_SAFE_INTEGER, 0);
      this.#hub.checkOpen("read history");
      const query = { last, maxBytes: Number.MAX_SAFE_INTEGER, history: this.#history };
      const { entries } = await this.#hub.broker.read(this.name, query);
      return entries.map((entry) => entry.toMessage());
    });
  }

  /**
   * Reads the room's messages without being a member. `ready` gives the starting position. The
   * iterator throws `GapError` if `since` cannot be honoured, if messages are lost, or if the
   * reader falls `maxBytes` behind. Leaving the loop, or disposing, unsubscribes.
   *
   * @example
   * ```ts
   * import { Hub } from "@hawser/hawser";
   *
   * const room = new Hub({ history: { size: 100 } }).room("prices");
   * const since = await room.publish("41");
   * await room.publish("42");
   * for await (const { data, position } of room.subscribe({ since })) {
   *   console.log(data, position.offset); // 42 2
   *   break;
   * }
   * ```
   */
  subscribe(options: SubscribeOptions = {}): RoomStream<RoomMessage, Position> {
    onlyKnown(options, ["since", "recent", "signal", "maxBytes"]);
    checkStart(options);
    const { stream, maxBytes, push } = this.#stream<RoomMessage, Position>("subscribe", options);
    if (stream.ended) return stream;
    const start = { ...options, history: this.#history };
    const replay = new Replay(this.#hub, this.name, start, maxBytes);
    stream.onEnd(() => replay.close());
    const opening = replay.seek().then(() => {
      if (stream.ended) return;
      if (replay.error) throw replay.error;
      replay.start({
        message: (entry) => push(entry.toMessage(), entry.cost),
        gap: () => stream.end(this.#gap("messages were lost, and history does not have them")),
      }, (position) => stream.begin(position));
    });
    this.#hub.publishBarrier.hold(this.name, opening.catch((error) => stream.end(error)));
    return stream;
  }

  /**
   * Reports a `join` for everyone who is in the room, and from then on each change, on every node.
   *
   * @example
   * ```ts
   * import { Hub } from "@hawser/hawser";
   *
   * const room = new Hub().room("lobby");
   * for await (const { type, id } of room.presence({ signal: AbortSignal.timeout(10) })) {
   *   console.log(id, type === "join" ? "is here" : "has left");
   * }
   * ```
   */
  presence(options: StreamOptions = {}): RoomStream<PresenceEvent<Info>> {
    onlyKnown(options, ["signal", "maxBytes"]);
    const { stream, push } = this.#stream<PresenceEvent<Info>, void>("watch presence", options);
    if (stream.ended) return stream;
    const presence = this.#hub.presences.acquire(this.name);
    const watcher: Watcher = (id, info, present) => {
      const type = present ? "join" : "leave";
      push({ type, id, info: parseInfo(info) }, id.length + info.length + MESSAGE_OVERHEAD);
    };
    presence.watchers.add(watcher);
    stream.onEnd(() => {
      presence.watchers.delete(watcher);
      this.#hub.presences.release(this.name);
    });
    for (const [id, info] of presence.present) watcher(id, info, true);
    presence.ready.then(() => stream.begin(), (error) => stream.end(error));
    return stream;
  }

  #stream<T, Ready>(action: string, options: StreamOptions) {
    const maxBytes = count("maxBytes", options.maxBytes ?? STREAM_BYTES);
    this.#hub.checkOpen(action);
    const stream = new BufferedStream<T, Ready>(maxBytes, options.signal);
    this.#hub.streams.add(stream);
    stream.onEnd(() => this.#hub.streams.delete(stream));
    const push = (item: T, cost: number) => {
      if (stream.push(item, cost)) return;
      stream.end(this.#gap(`the reader fell more than maxBytes (${maxBytes}) behind`));
    };
    return { stream, maxBytes, push };
  }

  #gap(why: string): GapError {
    return new GapError(this.name, `Cannot go on reading a room: ${why}`);
  }
}

/** For upper layers: a join whose messages go to a sink, and which outlives gaps. */
export function joinWith(
  room: Room,
  ws: Connection<unknown>,
  sink: Sink,
  options: SinkJoinOptions = {},
): Promise<Membership> {
  return attemptJoin(
    ws,
    () => Member.join(hubOf(room), room.name, historyOf(room), ws, options, sink),
  );
}

/** For upper layers: a publish that a sink can tell from others by its tag, a word. */
export function publishTagged(
  room: Room,
  tag: string,
  data: Data,
  options: PublishOptions = {},
): Promise<Position> {
  return attempt(() => {
    const hub = hubOf(room);
    onlyKnown(options, ["except", "key"]);
    const { except, key } = options;
    if (key !== undefined && checkString("a key", key).length > MAX_KEY_LENGTH) {
      throw badOption("key", key, `at most ${MAX_KEY_LENGTH} characters`);
    }
    if (except !== undefined && typeof except?.isOpen !== "boolean") {
      throw badOption("except", except, "one connection");
    }
    const draft = {
      data: capture(data, "publish"),
      tag,
      except: except ? connectionId(except) : "",
    };
    hub.checkOpen("publish");
    const publish = () => hub.broker.publish(room.name, draft, key, historyOf(room));
    return hub.publishBarrier.run(room.name, publish);
  });
}

function parseInfo<Info>(json: string): Info {
  return json === "" ? undefined as Info : JSON.parse(json);
}
