import type { RoomListener } from "../broker.ts";
import type { Position } from "../message.ts";
import type { StoredEntry } from "./layout.ts";
import type { Affected } from "./slots.ts";
import type { Task, Upkeep } from "./upkeep.ts";

/**
 * A room's head is checked at every so many turns of upkeep. Messages are lost only along with a
 * subscription, which brings a check at once, so this is for lost data and the life of `meta`.
 */
export const TURNS_PER_CHECK = 6;

/** A position that Redis has given out, and when, by its clock. */
interface Heard {
  readonly position: Position;
  readonly time: number;
}

/** What a node can tell Redis about a room's past. */
export interface Testimony {
  readonly position: Position;
  /** The offsets after `position` were given out twice. */
  readonly doubled: boolean;
}

/** A room that this node listens to. It notices when Redis's numbering has gone back. */
export class ListenedRoom implements Task {
  readonly channel: string;
  readonly #listener: RoomListener;
  readonly #upkeep: Upkeep;
  readonly #readHead: () => Promise<Position>;
  #heard: Heard | undefined;
  #doubledAfter: Position | undefined;
  #untilCheck = Math.floor(Math.random() * TURNS_PER_CHECK);

  constructor(
    channel: string,
    listener: RoomListener,
    upkeep: Upkeep,
    readHead: () => Promise<Position>,
  ) {
    this.channel = channel;
    this.#listener = listener;
    this.#upkeep = upkeep;
    this.#readHead = readHead;
  }

  get testimony(): Testimony | undefined {
    const position = this.#doubledAfter ?? this.#heard?.position;
    return position && { position, doubled: this.#doubledAfter !== undefined };
  }

  message(entry: StoredEntry): void {
    const { epoch, offset } = entry.position;
    if (epoch === this.#doubledAfter?.epoch) return;
    const heard = this.#heard;
    if (epoch !== heard?.position.epoch || offset > heard.position.offset) this.#heard = entry;
    else if (entry.time > heard.time) {
      // It is no late arrival, but a new message with an old offset.
      this.#doubledAfter = { epoch, offset: offset - 1 };
      return this.#checkNow();
    }
    this.#listener.message(entry);
  }

  /** Redis has been given `testimony`, and has answered with its head. */
  answered(testimony: Testimony | undefined, head: Heard): void {
    if (testimony?.position === this.#doubledAfter) this.#doubledAfter = undefined;
    const last = this.#heard?.position;
    const isNewer = last?.epoch === head.position.epoch
      ? head.position.offset > last.offset
      : testimony?.doubled || last === testimony?.position;
    if (isNewer) this.#heard = head;
  }

  resync(affected: Affected): void {
    if (affected(this.channel)) this.#checkNow();
  }

  /** A read has failed, which may have been the listener's. */
  retry(): void {
    this.#untilCheck = 0;
    this.#upkeep.retry(this);
  }

  async run(): Promise<void> {
    if (this.#untilCheck-- > 0) return;
    this.#untilCheck = TURNS_PER_CHECK - 1;
    const before = this.#listener.position;
    const head = await this.#readHead().catch((error) => {
      this.#untilCheck = 0;
      throw error;
    });
    const level = isUpTo(before, head) && isUpTo(head, this.#listener.position);
    // Not awaited: a long mend must not hold up the leases, and reads have a bound of their own.
    if (!level || this.#doubledAfter) this.#listener.resync();
  }

  #checkNow(): void {
    this.#untilCheck = 0;
    this.#upkeep.hurry(this);
  }
}

function isUpTo(a: Position | undefined, b: Position | undefined): boolean {
  return a !== undefined && a.epoch === b?.epoch && a.offset <= b.offset;
}
