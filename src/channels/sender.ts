import type { Position } from "../brokers/message.ts";
import { type Connection, rawOf } from "../connection/connection.ts";
import type { RawConnection } from "../connection/io.ts";
import { encodeFrame } from "../contract/wire.ts";
import { Frame } from "../gateway/frame.ts";
import { EventBatch } from "./event_batch.ts";

/** A frame that has grown to this many characters goes out before the tick ends. */
const FRAME_LENGTH = 65_536;

let empty = new EventBatch();
let due: Sender[] = [];

function flushAll(): void {
  const senders = due;
  due = [];
  empty = new EventBatch();
  for (const sender of senders) sender.endTick();
}

/** From inside a microtask, `nextTick` waits for all others, so awaited emits share a frame too. */
function flushAfterMicrotasks(): void {
  // Not imported, as that would make every app load the module at start-up.
  globalThis.process.nextTick(flushAll);
}

/** Gathers what one tick has for a peer: a frame of events, then the replies. */
export class Sender {
  /** Whether the client keeps positions. */
  readonly resumable: boolean;
  /** Whether the client takes replies to different frames in one array. */
  joinsReplies = false;
  /** Called when `congested` may have ended. */
  onDrain: (() => void) | undefined;
  readonly #ws: Connection;
  readonly #raw: RawConnection;
  #events: EventBatch | undefined;
  /** Whether `#events` holds one for this peer alone, whose sender can be made to wait. */
  #personal = false;
  #replies: string[] = [];
  #repliesLength = 0;
  /** Characters that the connection has been given and has not accepted yet. */
  #unsent = 0;
  #drained: PromiseWithResolvers<void> | undefined;
  #due = false;

  constructor(ws: Connection, resumable: boolean) {
    this.resumable = resumable;
    this.#ws = ws;
    this.#raw = rawOf(ws);
    this.#raw.beforeClose(() => this.#flush());
  }

  /** Whether the client reads too slowly for more to be produced. */
  get congested(): boolean {
    return this.#unsent >= FRAME_LENGTH;
  }

  /** Resolves when it is not `congested`, or the connection has ended. */
  drained(): Promise<void> | undefined {
    return this.congested ? (this.#drained ??= Promise.withResolvers()).promise : undefined;
  }

  event(text: string): void {
    this.#personal = true;
    this.#setEvents(new EventBatch(this.#events ?? empty, text));
  }

  roomEvent(text: string, room: string, position: Position): void {
    this.#setEvents((this.#events ?? empty).withShared(text, room, position));
  }

  /** Moves the client's position in a room, with `notice` in the same frame. */
  position(room: string, position: Position | null, notice = ""): void {
    if (this.resumable) {
      this.#setEvents(new EventBatch(this.#events ?? empty, notice, room, position));
    }
  }

  reply(text: string): void {
    this.#replies.push(text);
    this.#repliesLength += text.length;
    if (this.#repliesLength >= FRAME_LENGTH) this.#flush();
    else this.#schedule();
  }

  endTick(): void {
    this.#due = false;
    this.#flush();
  }

  #setEvents(events: EventBatch): void {
    this.#events = events;
    if (events.length >= FRAME_LENGTH) this.#flush();
    this.#schedule();
  }

  #schedule(): void {
    if (this.#due) return;
    this.#due = true;
    if (due.push(this) === 1) Promise.resolve().then(flushAfterMicrotasks);
  }

  #flush(): void {
    // Sending can close the connection, which flushes again: so let go of each part first.
    if (this.#events) {
      const frame = this.#events.frame(this.resumable);
      const personal = this.#personal;
      this.#events = undefined;
      this.#personal = false;
      if (personal) this.#send(frame.data as string);
      else this.#raw.outbox.post(frame);
    }
    if (this.#replies.length) {
      const replies = this.#replies;
      this.#replies = [];
      this.#repliesLength = 0;
      if (this.joinsReplies) this.#send(encodeFrame(replies));
      else for (const reply of replies) this.#send(reply);
    }
  }

  #send(text: string): void {
    // While a close is on its way to the socket, only a post still gets ahead of it.
    if (!this.#ws.isOpen) return this.#raw.outbox.post(new Frame(text));
    const { length } = text;
    const settled = () => {
      this.#unsent -= length;
      if (this.congested) return;
      this.#drained?.resolve();
      this.#drained = undefined;
      this.onDrain?.();
    };
    this.#unsent += length;
    this.#ws.sendText(text).then(settled, settled);
  }
}
