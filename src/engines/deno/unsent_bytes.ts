import { Burst, Lull } from "./linger.ts";

/** What Deno holds for an unsent message beyond its payload: a task and a place in a lock's queue. */
const TASK_BYTES = 512;
/** That cost is ignored for this many messages, so that an ordinary burst counts to the byte. */
const FREE_TASKS = 1024;
/** Empty messages cannot be seen leaving. This many in a row, plus so many a millisecond, pass. */
const FREE_EMPTIES = 65_536;
const EMPTIES_PER_MS = 0.1;
/** Above any size that matters. `Infinity` would put the field in a heap object of its own. */
const NONE = 2 ** 30 - 1;

/** Estimates what `bufferedAmount` leaves out: Deno's cost a message, and the kernel's buffers. */
export class UnsentBytes {
  /** Made at the first measure of something sent. */
  #burst: Burst | undefined;
  /** Grows with every message from the client. */
  #heard = 0;
  #lull: Lull | undefined;
  /** Bytes taken since the last measure. */
  #fresh = 0;
  /** Since Deno was last seen empty. */
  #messages = 0;
  #smallest = NONE;
  #empties = 0;
  #emptiesAt = 0;

  add(size: number): void {
    if (size === 0) {
      if (this.#empties++ === 0) this.#emptiesAt = performance.now();
      return;
    }
    // Messages leave in order, so this one vouches for the empty ones before it.
    this.#messages += this.#empties + 1;
    this.#smallest = this.#empties > 0 ? 0 : Math.min(this.#smallest, size);
    this.#fresh += size;
    this.#empties = 0;
  }

  /** The bytes that Deno holds, given its own count of their payloads. */
  measure(payload: number): number {
    if (this.#fresh > 0) this.#burst ??= new Burst();
    this.#burst?.note(this.#fresh, payload, this.#heard);
    this.#fresh = 0;
    let tasks = 0;
    if (payload > 0) {
      tasks = Math.max(0, Math.min(this.#messages, payload / this.#smallest) - FREE_TASKS);
    } else {
      this.#messages = 0;
      this.#smallest = NONE;
    }
    if (this.#empties > FREE_EMPTIES) {
      const now = performance.now();
      const forgiven = (now - this.#emptiesAt) * EMPTIES_PER_MS;
      this.#empties = Math.max(FREE_EMPTIES, this.#empties - forgiven);
      this.#emptiesAt = now;
      tasks += this.#empties - FREE_EMPTIES;
    }
    return payload + Math.ceil(tasks * TASK_BYTES);
  }

  /** The client has sent a message. */
  heard(size: number): void {
    this.#heard += size + 1;
  }

  /** How much longer a close should wait. A wait on no evidence is at most `patience`. */
  linger(patience: number): number {
    const left = this.#burst?.timeLeft(patience, this.#heard) ?? 0;
    if (left > 0 || this.#heard === 0) return left;
    return (this.#lull ??= new Lull(this.#heard, patience)).timeLeft(this.#heard);
  }
}
