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
  #apart: readonly Frame[] | undefined;
  #together: readonly Frame[] | undefined;

  constructor(before?: EventBatch, text = "", room?: string, position?: Position | null) {
    this.length = before ? before.length + text.length + 1 : 0;
    this.#before = before;
    this.#text = text;
    this.#room = room;
    this.#position = position;
  }

  /** With one more message, which other peers are about to add too. */
  withShared(text: string, room?: string, position?: Position): EventBatch {
    const next = this.#next;
    if (next && next.#position === position && next.#text === text && next.#room === room) {
      return next;
    }
    return this.#next = new EventBatch(this, text, room, position);
  }

  /** One frame. Positions ride in it, so a client never holds an event without its position. */
  together(): readonly Frame[] {
    if (this.#together) return this.#together;
    const positions = new Map<string, unknown>();
    const messages: string[] = [];
    for (const item of EventBatch.#items(this)) {
      if (item.#text) messages.push(item.#text);
      if (item.#room !== undefined) positions.set(item.#room, item.#position);
    }
    if (positions.size) messages.push(encodeRequest(POSITION, Object.fromEntries(positions)));
    return this.#together = [new Frame(encodeFrame(messages))];
  }

  /** A frame for each event. Many JSON-RPC libraries drop a batch that they did not ask for. */
  apart(): readonly Frame[] {
    return this.#apart ??= EventBatch.#items(this).map((item) => new Frame(item.#text));
  }

  static #items(last: EventBatch): EventBatch[] {
    const items: EventBatch[] = [];
    for (let item = last; item.#before; item = item.#before) items.push(item);
    return items.reverse();
  }
}
