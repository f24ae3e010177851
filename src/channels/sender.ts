import type { Position } from "../brokers/message.ts";
import { type Connection, rawOf } from "../connection/connection.ts";
import type { RawConnection } from "../connection/io.ts";
import { encodeFrame } from "../contract/wire.ts";
import { Frame } from "../gateway/frame.ts";
import { EventBatch } from "./event_batch.ts";
import type { Framing } from "./framing.ts";
import { atEndOfTick } from "./tick.ts";

/** A frame that has grown to this many characters goes out before the tick ends. */
const FRAME_LENGTH = 65_536;

/** Where all peers start a tick from, so that those who are given the same events share a batch. */
let empty: EventBatch | undefined;

function startBatch(): EventBatch {
  if (!empty) atEndOfTick("sender", { endTick: () => empty = undefined });
  return empty ??= new EventBatch();
}

/** Gathers what one tick has for a peer: a frame of events, then the replies. */
export class Sender {
  /** Whether the client speaks `hawser.v1`, and so keeps positions and reads batches of events. */
  readonly resumable: boolean;
  readonly framing: Framing;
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

  constructor(ws: Connection, resumable: boolean, framing: Framing) {
    this.framing = framing;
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
    this.#setEvents(new EventBatch(this.#events ?? startBatch(), text));
  }

  roomEvent(text: string, room: string, position: Position): void {
    this.#setEvents((this.#events ?? startBatch()).withShared(text, room, position));
  }

  /** A message that other peers are about to be given too. */
  shared(text: string): void {
    this.#setEvents((this.#events ?? startBatch()).withShared(text));
  }

  /** Moves the client's position in a room, with `notice` in the same frame. */
  position(room: string, position: Position | null, notice = ""): void {
    if (this.resumable) {
      this.#setEvents(new EventBatch(this.#events ?? startBatch(), notice, room, position));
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
    atEndOfTick("sender", this);
  }

  #flush(): void {
    // Sending can close the connection, which flushes again: so let go of each part first.
    if (this.#events) {
      const frames = this.resumable ? this.#events.together() : this.#events.apart();
      const personal = this.#personal;
      this.#events = undefined;
      this.#personal = false;
      for (const frame of frames) {
        if (personal) this.#send(frame.data as string);
        else this.#raw.outbox.post(frame);
      }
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
