import type { Sender } from "./sender.ts";

/** What a connection's unanswered frames hold. */
export interface Load {
  calls: number;
  /** Those of a client that allows them to be dropped. Others count as calls. */
  notifications: number;
  subscriptions: number;
  bytes: number;
}

/** The limit that a request counts against. */
export type Slot = Exclude<keyof Load, "bytes">;

/** One incoming frame, and the replies that it is owed. It counts as load until it has them all. */
export class PendingReplies {
  readonly #sender: Sender;
  readonly #load: Load;
  readonly #size: number;
  /** Present if the replies must go out together, as those of a batch do. */
  readonly #held: string[] | undefined;
  #heldSlots: Slot[] | undefined;
  #open: number;

  constructor(sender: Sender, load: Load, size: number, messages: number, together: boolean) {
    this.#sender = sender;
    this.#load = load;
    this.#size = size;
    this.#open = messages;
    this.#held = together ? [] : undefined;
    load.bytes += size;
  }

  /** Settles one message that was admitted as a call. A held reply keeps its call's place. */
  settleCall(slot: Slot, reply: string | undefined): void {
    if (this.#held) (this.#heldSlots ??= []).push(slot);
    else this.#load[slot]--;
    this.settle(reply);
  }

  /** Settles one message; a notification has no reply. */
  settle(reply?: string): void {
    if (reply !== undefined) {
      if (this.#held) this.#held.push(reply);
      else this.#sender.reply(reply);
    }
    if (--this.#open > 0) return;
    this.#load.bytes -= this.#size;
    this.#heldSlots?.forEach((slot) => this.#load[slot]--);
    if (this.#held?.length) this.#sender.reply(`[${this.#held.join()}]`);
  }
}
