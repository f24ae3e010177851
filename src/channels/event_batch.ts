import type { Position } from "../brokers/message.ts";
import { encodeFrame, encodeRequest, POSITION } from "../contract/wire.ts";
import { Frame } from "../gateway/frame.ts";

/**
 * The events that a peer has been given in this tick, as an immutable list.
 *
 * Adding the same event to the same list gives the same object. So the members of a room, who are
 * given the same events one after another, end the tick holding one batch, and it is encoded once.
 */
export class EventBatch {
  /** The characters of all events, near enough to bound a frame by. */
  readonly length: number;
  readonly #before: EventBatch | undefined;
  /** Empty if only the position moves. */
  readonly #text: string;
  readonly #room: string | undefined;
  /** `null` once the room is left. */
  readonly #position: Position | null | undefined;
  #next: EventBatch | undefined;
  #plain: Frame | undefined;
  #resumable: Frame | undefined;

  constructor(before?: EventBatch, text = "", room?: string, position?: Position | null) {
    this.length = before ? before.length + text.length + 1 : 0;
    this.#before = before;
    this.#text = text;
    this.#room = room;
    this.#position = position;
  }

  /** With one more event of a room, which other members are about to add too. */
  withShared(text: string, room: string, position: Position): EventBatch {
    const next = this.#next;
    if (next && next.#position === position && next.#text === text && next.#room === room) {
      return next;
    }
    return this.#next = new EventBatch(this, text, room, position);
  }

  /** One frame. Positions ride in it, so a client never holds an event without its position. */
  frame(resumable: boolean): Frame {
    return resumable
      ? this.#resumable ??= EventBatch.#encode(this, true)
      : this.#plain ??= EventBatch.#encode(this, false);
  }

  static #encode(last: EventBatch, resumable: boolean): Frame {
    const messages: string[] = [];
    const positions = new Map<string, unknown>();
    for (let item = last; item.#before; item = item.#before) {
      if (item.#text) messages.push(item.#text);
      if (resumable && item.#room !== undefined && !positions.has(item.#room)) {
        positions.set(item.#room, item.#position);
      }
    }
    messages.reverse();
    if (positions.size) messages.push(encodeRequest(POSITION, Object.fromEntries(positions)));
    return new Frame(encodeFrame(messages));
  }
}
