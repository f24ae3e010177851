import { detach } from "../detach.ts";
import type { Position } from "../message.ts";

/** Two generations of this size are kept, which is at least 8,000 rooms with ordinary names. */
const GENERATION_BYTES = 2 * 1024 * 1024;
const ROOM_OVERHEAD = 192;

/**
 * The last position that Redis gave this node, for the rooms that it used lately. A publish takes
 * it along, which shows up a room that has gone back while no node was listening.
 */
export class LastPositions {
  #newer = new Map<string, Position>();
  #older = new Map<string, Position>();
  #bytes = 0;

  get(room: string): Position | undefined {
    return this.#newer.get(room) ?? this.#older.get(room);
  }

  note(room: string, { epoch, offset }: Position): void {
    const last = this.get(room);
    if (last?.epoch === epoch) offset = Math.max(offset, last.offset);
    if (!this.#newer.has(room)) {
      const cost = room.length + ROOM_OVERHEAD;
      if ((this.#bytes += cost) > GENERATION_BYTES) {
        [this.#older, this.#newer, this.#bytes] = [this.#newer, new Map(), cost];
      }
      room = detach(room);
    }
    this.#newer.set(room, { epoch, offset });
  }
}
