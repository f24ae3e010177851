/** The two reasons for which a close on Deno must wait, if the client is to get everything. */

/** The pause asked of any client, and of one that has broken it. */
const FIRST_LULL = 5;
const LULL = 50;
/** The most that a client can make a close wait for a lull, and send meanwhile. */
const MAX_LULL_WAIT = 250;
const MAX_LULL_BYTES = 8 * 1024 * 1024;

/**
 * The wait for a pause in a client's messages. Deno resets the link on a message that comes while it
 * is closing, and a client whose write fails may never read the close frame.
 */
export class Lull {
  readonly #deadline: number;
  readonly #most: number;
  #heard: number;
  #end = performance.now() + FIRST_LULL;

  constructor(heard: number, patience: number) {
    this.#deadline = performance.now() + Math.min(MAX_LULL_WAIT, patience);
    this.#heard = heard;
    this.#most = heard + MAX_LULL_BYTES;
  }

  timeLeft(heard: number): number {
    if (heard > this.#most) return 0;
    const now = performance.now();
    if (heard !== this.#heard) this.#end = Math.min(now + LULL, this.#deadline);
    this.#heard = heard;
    return this.#end - now;
  }
}

/** Less than this has left the kernel before a client can disturb it. */
const BURST_BYTES = 64 * 1024;
/** A generous guess at what the kernel holds: Linux stops at 4 MiB unless it is tuned. */
const KERNEL_BYTES = 6 * 1024 * 1024;
/** The speed assumed of a client that has shown none, in bytes a millisecond. */
const ASSUMED_RATE = 1000;
const MIN_LINGER = 250;
const MAX_LINGER = 30_000;
/** A full engine is measured more often than this, so a longer gap was not spent blocked. */
const MAX_GAP = 100;

/**
 * A run of sends that the kernel may not have delivered yet.
 *
 * While closing, Deno answers any message by dropping the socket, and the kernel then discards what
 * it still holds. Nothing tells when it holds no more, so a close waits for an estimate.
 */
export class Burst {
  /** How much had been heard of the client when it began. */
  #heardBefore = 0;
  #start = 0;
  /** The last time that data was on its way to the kernel, and what the kernel may have held. */
  #end = 0;
  #held = 0;
  #bytes = 0;
  /** What Deno held then, and for how long in all it has held much. */
  #payload = 0;
  #blocked = 0;

  note(fresh: number, payload: number, heard: number): void {
    if (fresh === 0 && this.#payload === 0) return;
    const now = performance.now();
    const gap = now - this.#end;
    if (this.#payload >= BURST_BYTES) this.#blocked += Math.min(gap, MAX_GAP);
    const left = this.#payload > 0 && gap < MAX_GAP ? this.#held : this.#held - gap * ASSUMED_RATE;
    if (left <= 0) {
      this.#start = now;
      this.#bytes = this.#blocked = 0;
      this.#heardBefore = heard;
    }
    this.#held = Math.min(KERNEL_BYTES, Math.max(0, left) + fresh);
    this.#bytes += fresh;
    this.#payload = payload;
    this.#end = now;
  }

  timeLeft(patience: number, heard: number): number {
    if (this.#held < BURST_BYTES) return 0;
    // Whatever the kernel cannot hold has been delivered, which shows the link's speed.
    const delivered = this.#bytes - this.#held;
    const proven = delivered > 0 ? (this.#end - this.#start) * this.#held / delivered : Infinity;
    // It says nothing of the reader's, whose own kernel may have taken megabytes at once.
    const assumed = heard > this.#heardBefore ? Math.min(this.#held / ASSUMED_RATE, patience) : 0;
    const needed = Math.min(Math.min(proven, 2 * this.#blocked) + assumed, MAX_LINGER);
    return this.#end + Math.max(needed, Math.min(MIN_LINGER, patience)) - performance.now();
  }
}
