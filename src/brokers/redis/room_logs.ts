import type { Buffer } from "node:buffer";
import { Coalescer } from "../../util/coalescer.ts";
import type {
  HistoryLimits,
  Listening,
  Logs,
  Page,
  Query,
  Retention,
  RoomListener,
} from "../broker.ts";
import type { Draft, Entry, Position } from "../message.ts";
import type { Argument } from "./commands.ts";
import type { BrokerContext } from "./context.ts";
import { type Extent, HistoryCache } from "./history_cache.ts";
import { LastPositions } from "./last_positions.ts";
import { packDraft, unpackEntry } from "./layout.ts";
import { ListenedRoom, TURNS_PER_CHECK } from "./listened_room.ts";
import { CHECK, OPEN, PUBLISH, REOPEN } from "./log_scripts.ts";
import type { Script } from "./scripts.ts";

/** What the question of a room's status and its answer are taken to weigh, beside its name. */
const STATUS_BYTES = 2048;

/** A room at one moment. All who asked for it together share it, and what they read of it. */
interface Status extends Extent {
  /** How far each epoch leads to the head. */
  readonly reached: Map<string, number>;
  readonly reads: Map<string, Promise<Entry[]>>;
}

/** The rooms' messages in Redis. */
export class RoomLogs implements Logs {
  readonly #context: BrokerContext;
  readonly #onNotice: ((room: string, payload: Buffer) => void) | undefined;
  readonly #limits: string;
  readonly #linger: string;
  readonly #keyArgs: string[];
  readonly #listened = new Map<string, ListenedRoom>();
  readonly #lastPositions = new LastPositions();
  readonly #cache: HistoryCache;
  /** By a room's own limits, a newline and its name. */
  readonly #statuses = new Coalescer((name) => {
    const end = name.indexOf("\n");
    return this.#readStatus(name.slice(end + 1), name.slice(0, end));
  });

  /** `onNotice` takes what comes on a room's channel and is no message. */
  constructor(
    context: BrokerContext,
    { history, keys }: Retention,
    onNotice?: (room: string, payload: Buffer) => void,
  ) {
    this.#context = context;
    this.#onNotice = onNotice;
    this.#limits = packLimits(history);
    // An epoch lasts until the next check, and through an outage of two leases and history's `ttl`.
    this.#linger = `${Math.ceil((TURNS_PER_CHECK / 3 + 2) * context.lease)}`;
    this.#keyArgs = [`${keys.size}`, `${keys.ttl}`];
    this.#cache = new HistoryCache(context);
  }

  async publish(
    room: string,
    draft: Draft,
    key: string | undefined,
    history?: HistoryLimits,
  ): Promise<Position> {
    const last = this.#lastPositions.get(room) ?? { epoch: "", offset: 0 };
    const args = [this.#channel(room), ...packDraft(draft), last.epoch, `${last.offset}`];
    if (key !== undefined) args.push(JSON.stringify(key), ...this.#keyArgs);
    const reply = await this.#run<Buffer>("publish", PUBLISH, room, packLimits(history), args);
    const [epoch, offset] = String(reply).split(" ");
    const position = { epoch, offset: Number(offset) };
    this.#lastPositions.note(room, position);
    return position;
  }

  listen(room: string, listener: RoomListener): Listening {
    const { subscriptions, upkeep } = this.#context;
    const channel = this.#channel(room);
    const listened = new ListenedRoom(channel, listener, upkeep, async () => {
      const [epoch, offset] = await this.#run<[Buffer, number]>("check a room", CHECK, room, "");
      return { epoch: String(epoch), offset };
    });
    this.#listened.set(room, listened);
    upkeep.add(listened);
    const { ready, stop } = subscriptions.listen(channel, (payload) => {
      const entry = unpackEntry(payload);
      if (entry) listened.message(entry);
      else this.#onNotice?.(room, payload);
    });
    return {
      ready,
      stop: () => {
        if (listener.position) this.#lastPositions.note(room, listener.position);
        this.#listened.delete(room);
        upkeep.delete(listened);
        return stop();
      },
    };
  }

  async read(room: string, query: Query): Promise<Page> {
    try {
      const status = await this.#statuses.get(`${packLimits(query.history)}\n${room}`);
      const { head, reached } = status;
      const { after } = query;
      const known = !after || after.offset <= (reached.get(after.epoch) ?? -1);
      return { head, known, entries: known ? await this.#readEntries(room, status, query) : [] };
    } catch (error) {
      this.#listened.get(room)?.retry();
      throw error;
    }
  }

  close(): void {
    this.#cache.close();
  }

  async #readStatus(room: string, limits: string): Promise<Status> {
    const channel = this.#channel(room);
    const replies = this.#context.replies(channel);
    const status = await replies.run(STATUS_BYTES + room.length, async (): Promise<Status> => {
      const listened = this.#listened.get(room);
      const testimony = listened?.testimony;
      const args = testimony ? [testimony.position.epoch, `${testimony.position.offset}`] : [];
      if (testimony?.doubled) args.push("doubled");
      const [epoch, offset, forks, length, bytes, time] = await this
        .#run<[Buffer, number, Buffer, number, number, number]>(
          "read a room",
          testimony ? REOPEN : OPEN,
          room,
          limits,
          args,
        );
      const head = Object.freeze({ epoch: String(epoch), offset });
      if (listened) listened.answered(testimony, { position: head, time });
      else this.#lastPositions.note(room, head);
      const reached = unpackForks(String(forks)).set(head.epoch, offset);
      return { head, first: offset - length + 1, bytes, reached, reads: new Map() };
    });
    // Messages come on the other connection. Without this, a late one would be taken for lost.
    if (this.#listened.has(room)) await this.#context.subscriptions.flush(channel);
    return status;
  }

  #readEntries(room: string, status: Status, query: Query): Promise<Entry[]> | Entry[] {
    const { after, last = 0, maxBytes } = query;
    const wanted = (after ? after.offset : status.head.offset - last) + 1;
    const from = Math.max(wanted, status.first);
    if (from > status.head.offset || maxBytes <= 0) return [];
    if (after && query.whole && from > wanted) return [];
    const range = { from, maxBytes, whole: after !== undefined };
    const name = Object.values(range).join();
    let entries = status.reads.get(name);
    if (!entries) status.reads.set(name, entries = this.#cache.read(room, status, range));
    return entries;
  }

  #channel(room: string): string {
    return this.#context.layout.channel(room, "messages");
  }

  #run<T>(action: string, script: Script, room: string, limits: string, args: Argument[] = []) {
    const keys = this.#context.layout.keys(room, script.keys);
    const all = [this.#limits, limits, this.#linger, ...args];
    return this.#context.commands.evaluate<T>(action, script, keys, all);
  }
}

function packLimits(limits: HistoryLimits | undefined): string {
  return limits ? `${limits.size} ${limits.ttl} ${limits.bytes}` : "";
}

/** Reads ` epoch:offset` for each fork. Of two for one epoch, the later counts. */
function unpackForks(forks: string): Map<string, number> {
  return new Map(forks.matchAll(/(\w+):(\d+)/g).map(([, epoch, at]) => [epoch, Number(at)]));
}
