import type { HistoryLimits, Seat } from "../brokers/broker.ts";
import { type Entry, type Position, toJson } from "../brokers/message.ts";
import { type Connection, ioOf, rawOf, WebSocketState } from "../connection/connection.ts";
import type { RawConnection } from "../connection/io.ts";
import { stateError, WebSocketDisconnect } from "../gateway/errors.ts";
import type { Frame } from "../gateway/frame.ts";
import { MESSAGE_OVERHEAD } from "../gateway/limits.ts";
import { badOption, checkString, onlyKnown } from "../util/options.ts";
import { ignore } from "../util/promises.ts";
import { randomId } from "../util/random_id.ts";
import type { Target } from "./disconnects.ts";
import { AlreadyPresentError } from "./errors.ts";
import type { Subscriber } from "./fan_out.ts";
import type { HubState } from "./hub_state.ts";
import type { JoinOptions, Membership } from "./membership.ts";
import { checkStart, Replay } from "./resume.ts";

/**
 * Takes a member's messages in place of its socket. A throw closes the connection with 1011.
 * Such a member is not there for `sendTo`.
 */
export interface Sink {
  /** Comes first. With `gap`, `since` could not be honoured and `position` is the live one. */
  start(position: Position, gap: boolean): void;
  /** Every message, also one published with this connection as its `except`. */
  message(entry: Entry, excepted: boolean): void;
  /** Messages were lost. The member stays, and carries on after `position`. */
  gap(position: Position): void;
}

/** The options of a join by an upper layer. */
export interface SinkJoinOptions extends JoinOptions {
  /**
   * Up to 64 hex digits, the same for every connection of one client. An exclusive join takes over
   * an id that only this claimant holds, and the old connection is closed with 1013.
   */
  claimant?: string;
}

/** The most that is replayed to a connection whose outbox has no limit. */
const MAX_REPLAY_BYTES = 64 * 1024 * 1024;

const connectionIds = new WeakMap<object, string>();

/** Names a connection among those of all nodes. */
export function connectionId(ws: object): string {
  let id = connectionIds.get(ws);
  if (!id) connectionIds.set(ws, id = randomId());
  return id;
}

/**
 * One connection in one room.
 * @internal
 */
export class Member implements Subscriber, Target {
  readonly ws: Connection<unknown>;
  readonly joined: Promise<Membership>;
  readonly shortcut: Subscriber["shortcut"];
  caughtUp = false;
  readonly #hub: HubState;
  readonly #room: string;
  readonly #id: string;
  readonly #connectionId: string;
  readonly #raw: RawConnection;
  /** Undefined for a plain member, whose messages go straight to its socket. */
  readonly #sink: Sink | undefined;
  readonly #maxBytes: number;
  readonly #replay: Replay;
  readonly #unhook: () => void;
  #exit: (() => Promise<void>) | undefined;
  /** What `sendTo` sent while the join could still be refused. Undefined once started. */
  #early: Frame[] | undefined = [];
  #earlyBytes = 0;
  #left: Promise<void> | undefined;

  /** A second join of a connection gives its first membership. */
  static join(
    hub: HubState,
    room: string,
    history: HistoryLimits | undefined,
    ws: Connection<unknown>,
    options: SinkJoinOptions,
    sink?: Sink,
  ): Promise<Membership> {
    checkOptions(options, sink !== undefined);
    const id = options.id === undefined ? connectionId(ws) : checkString("an id", options.id);
    const info = options.info === undefined ? "" : toJson(options.info, "join with this info");
    hub.checkOpen("join");
    checkJoinable(ws);
    const member = hub.members.get(room)?.get(ws) ??
      new Member(hub, room, ws, { ...options, id, info, history }, sink);
    return member.joined;
  }

  private constructor(
    hub: HubState,
    room: string,
    ws: Connection<unknown>,
    options: SinkJoinOptions & { id: string; info: string; history?: HistoryLimits },
    sink: Sink | undefined,
  ) {
    this.ws = ws;
    this.#hub = hub;
    this.#room = room;
    this.#id = options.id;
    this.#connectionId = connectionId(ws);
    this.#raw = rawOf(ws);
    this.#sink = sink;
    this.shortcut = sink ? undefined : { id: this.#connectionId, outbox: this.#raw.outbox };
    // Half, so that a replay leaves room for the live messages that follow it.
    this.#maxBytes = Math.min(this.#raw.limits.maxOutboxBytes / 2, MAX_REPLAY_BYTES);
    this.#replay = new Replay(hub, room, options, this.#maxBytes);
    hub.members.set(room, (hub.members.get(room) ?? new Map()).set(ws, this));
    this.#unhook = this.#raw.onEnd(() => this.leave());
    this.joined = this.#join(options.presence === false ? undefined : this.#seat(options));
  }

  get started(): boolean {
    return !this.#early;
  }

  message(entry: Entry): void {
    const excepted = entry.except === this.#connectionId;
    if (this.#sink === undefined) {
      if (!excepted) this.#raw.outbox.post(entry.frame);
      return;
    }
    try {
      this.#sink.message(entry, excepted);
    } catch (error) {
      this.#fail(error);
    }
  }

  gap(position: Position): void {
    if (this.#sink) this.#guard(() => this.#sink!.gap(position));
    else this.expel(1013, "Messages were lost", "history: a gap in its room could not be mended");
  }

  direct(frame: Frame): void {
    if (this.#left) return;
    if (this.#early) {
      this.#early.push(frame);
      if ((this.#earlyBytes += frame.size + MESSAGE_OVERHEAD) <= this.#maxBytes) return;
      this.expel(1013, "Too slow", "maxOutboxBytes: over half was sent to it as it joined");
    } else this.#raw.outbox.post(frame);
  }

  /** Leaves, and closes the connection. */
  expel(code: number, reason: string, cause: string): Promise<void> {
    const left = this.leave();
    this.#raw.evict(code, reason, cause);
    return left;
  }

  leave(): Promise<void> {
    if (this.#left) return this.#left;
    const members = this.#hub.members.get(this.#room)!;
    members.delete(this.ws);
    if (members.size === 0) this.#hub.members.delete(this.#room);
    this.#unhook();
    // A join that is under way releases what it has taken when it next wakes.
    return this.#left = this.started ? this.#release() : this.joined.then(ignore, ignore);
  }

  #seat({ info, exclusive = false, claimant = "" }: SinkJoinOptions & { info: string }): Seat {
    return {
      id: this.#id,
      info,
      exclusive,
      claimant,
      displaced: () => this.expel(1008, "Joined elsewhere", "exclusive: its id was taken"),
      superseded: () => this.expel(1013, "Connected again", "exclusive: its client came back"),
    };
  }

  async #join(seat: Seat | undefined): Promise<Membership> {
    const replay = this.#replay;
    const id = this.#id;
    try {
      await Promise.all([replay.seek(), this.#address(), this.#hub.disconnects.add(id, this)]);
      this.caughtUp = true;
      // Before presence, so that a join that cannot resume shows the others nothing.
      this.#checkProgress();
      if (seat && !this.#left) {
        this.#exit = await this.#hub.broker.enter(this.#room, seat);
        if (!this.#exit) throw new AlreadyPresentError(this.#room, id);
        this.#checkProgress();
      }
    } catch (error) {
      this.leave();
      await this.#release();
      throw error;
    }
    const { position } = replay;
    if (this.#left) await this.#release();
    else this.#start();
    const leave = () => this.leave();
    return { id, position, leave, [Symbol.asyncDispose]: leave };
  }

  #address(): Promise<void> | undefined {
    if (this.#sink) return;
    const messages = this.#hub.directMessages.acquire(this.#id);
    messages.members.add(this);
    return messages.ready;
  }

  #checkProgress(): void {
    this.#hub.checkOpen("join");
    checkJoinable(this.ws);
    const error = this.#sink ? undefined : this.#replay.error;
    if (error) throw error;
  }

  #start(): void {
    const early = this.#early!;
    this.#early = undefined;
    this.#replay.start(this, (at, gap) => this.#guard(() => this.#sink?.start(at, gap)));
    for (const frame of early) this.direct(frame);
  }

  async #release(): Promise<void> {
    const { directMessages, disconnects } = this.#hub;
    this.#replay.close();
    const addressed = !this.#sink;
    if (addressed) directMessages.get(this.#id).members.delete(this);
    await Promise.all([
      addressed && directMessages.release(this.#id),
      disconnects.delete(this.#id, this),
      this.#exit?.(),
    ]);
  }

  #guard(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.#fail(error);
    }
  }

  #fail(error: unknown): void {
    this.#raw.log.error("could not deliver a room's message", error);
    this.expel(1011, "Internal error", "handler: a room's message was not delivered");
  }
}

function checkOptions(options: SinkJoinOptions, forSink: boolean): void {
  const known = ["id", "info", "exclusive", "presence", "since", "recent"];
  onlyKnown(options, forSink ? [...known, "claimant"] : known);
  checkStart(options);
  const { exclusive = false, presence = true, claimant = "" } = options;
  if (typeof exclusive !== "boolean") throw badOption("exclusive", exclusive, "a boolean");
  if (typeof presence !== "boolean") throw badOption("presence", presence, "a boolean");
  if (exclusive && !presence) {
    throw new TypeError("Cannot use exclusive with presence: false, as only a listed id is held");
  }
  if (typeof claimant !== "string" || !/^[\da-f]{0,64}$/i.test(claimant)) {
    // The value is not shown: whoever has it can take the client's seats.
    throw new TypeError('Cannot use option "claimant": expected up to 64 hex digits');
  }
}

function checkJoinable(ws: Connection<unknown>): void {
  const state = ws.applicationState;
  if (state === WebSocketState.CONNECTED) return;
  if (state !== WebSocketState.DISCONNECTED) {
    throw stateError("join a room", state, "only a connection that called accept() can");
  }
  // Behind middleware, a close that the handler asked for may not have taken effect yet.
  const { code = 1000, reason } = ioOf(ws).life.ending ?? {};
  throw new WebSocketDisconnect(code, reason);
}
