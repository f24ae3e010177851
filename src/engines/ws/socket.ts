import { Buffer } from "node:buffer";
import { setImmediate } from "node:timers";
import { DONE, ignore } from "../../util/promises.ts";
import { ReadBuffer } from "./read_buffer.ts";
import { Writer } from "./writer.ts";

/** What a socket needs of a connection. */
export interface ByteStream extends Pick<Deno.Conn, "read" | "write" | "closeWrite" | "close"> {
  /** True if only `closeWrite` tells the peer that nothing was cut off. */
  readonly needsShutdown?: boolean;
  /** Bytes that have come from the network, where that is ahead of what can be read. */
  readonly bytesRead?: number;
}

/** Whoever is using a socket at the moment. */
export interface SocketUser {
  /**
   * Takes bytes, which are valid only during the call, and returns how far it got. The rest is
   * offered again, to whoever is the user by then.
   */
  received(bytes: Buffer, start: number, end: number): number;
  /** The peer will send no more, though some of what it sent may still be held. */
  hungUp?(): void;
  /** The same, once all has been received. */
  ended?(): void;
  /** `writer.buffered` has fallen. */
  wrote?(): void;
  /** The link is dead, but what came before can still be read. Without this, the socket closes. */
  broke?(): void;
  /** `held` is what had been read, and not received. */
  closed(held: readonly Buffer[]): void;
  /** The server is stopping: close the socket once nothing is being answered. */
  finish?(): void;
}

/** A read that finds data does not let other sockets run, so one gives way after this much. */
const TURN_BYTES = 256 * 1024;
/** A paused socket reads this far ahead, to notice a peer that leaves. */
const READ_AHEAD = 64 * 1024;
/** What a held chunk counts beyond its bytes, so that tiny ones fill the room too. */
const CHUNK_OVERHEAD = 256;

/**
 * A connection that reads by itself, can be paused, and gathers its writes.
 *
 * Deno's `node:net` socket costs more: each read is followed by a second system call that finds
 * nothing, and allocates a buffer outside the heap. It also hides the progress of a long write.
 */
export class Socket {
  readonly writer: Writer;
  /** Set it before the turn ends. */
  user!: SocketUser;
  /** Where its listener keeps it. */
  index = 0;
  isPaused = false;
  /** Whether nothing more can be written. */
  isBroken = false;
  isDestroyed = false;

  readonly #conn: ByteStream;
  readonly #buffer = new ReadBuffer();
  /** What has been read, and not yet received. */
  #held: Buffer[] | undefined;
  #work = 0;
  #bytesRead = 0;
  #isReading = false;
  #input: "open" | "hung up" | "ended" = "open";
  #output: "open" | "ending" | "shut" | "ended" = "open";
  #lingers = false;

  constructor(conn: ByteStream) {
    this.#conn = conn;
    this.writer = new Writer(conn, this);
    this.#read();
  }

  get bytesRead(): number {
    return this.#conn.bytesRead ?? this.#bytesRead;
  }

  get hasHungUp(): boolean {
    return this.#input !== "open";
  }

  pause(): void {
    this.isPaused = true;
  }

  /** Nothing is received before this returns. */
  resume(): void {
    if (!this.isPaused) return;
    this.isPaused = false;
    if (this.#held || this.#input === "hung up") DONE.then(() => this.#advance());
  }

  /** Pauses, and puts back bytes that it then keeps, to be received before any others. */
  unread(bytes: Buffer): void {
    this.pause();
    // The next user must hear of the end too.
    if (this.#input === "ended") this.#input = "hung up";
    if (bytes.length > 0) (this.#held ??= []).unshift(bytes);
  }

  /** Counts work that the input caused, in bytes, towards giving way to other sockets. */
  charge(work: number): void {
    if (this.#work < TURN_BYTES && (this.#work += work) >= TURN_BYTES) this.#giveWay();
  }

  /**
   * Closes once all is written. With `lingers` it also waits for the peer to hang up: closing a
   * socket that is still being sent to resets it, and the peer may lose the last that it was told.
   */
  end(lingers: boolean): void {
    if (this.#output !== "open") return;
    this.#output = "ending";
    this.#lingers = lingers;
    if (this.isBroken) this.destroy();
    else if (this.writer.buffered === 0) this.#shut();
  }

  destroy(): void {
    if (this.isDestroyed) return;
    this.isDestroyed = true;
    const held = this.#held ?? [];
    this.#held = undefined;
    // A last word, such as a close frame, goes out if the operating system takes it at once.
    this.writer.stop();
    this.#conn.close();
    this.user.closed(held);
  }

  wrote(): void {
    this.user.wrote?.();
    if (this.#output === "ending" && this.writer.buffered === 0) this.#shut();
  }

  broke(): void {
    if (this.isBroken || this.isDestroyed) return;
    this.isBroken = true;
    this.writer.stop();
    if (this.user.broke && this.#output === "open") this.user.broke();
    else this.destroy();
  }

  #shut(): void {
    if (this.isDestroyed) return;
    this.#output = "shut";
    if (!this.#lingers && !this.#conn.needsShutdown) return this.destroy();
    this.#conn.closeWrite().catch(ignore).then(() => {
      this.#output = "ended";
      if (!this.#lingers || this.#input !== "open") this.destroy();
    });
  }

  #read(): void {
    this.#isReading = true;
    this.#conn.read(this.#buffer.room).then(this.#onRead, this.#onError);
  }

  readonly #onRead = (count: number | null): void => {
    if (this.isDestroyed) return;
    if (count) {
      const { room } = this.#buffer;
      this.#bytesRead += count;
      const start = this.#held ? 0 : this.#offer(room, count);
      if (start < count) (this.#held ??= []).push(copyOf(room, start, count));
      this.#buffer.advance(count);
      this.charge(count);
    } else {
      this.#input = "hung up";
      this.user.hungUp?.();
      if (this.#output === "ended") this.destroy();
    }
    this.#isReading = false;
    this.#advance();
  };

  readonly #onError = (): void => {
    this.broke();
    this.#onRead(null);
  };

  get #canOffer(): boolean {
    return !this.isPaused && !this.isDestroyed && this.#work < TURN_BYTES;
  }

  /** Returns how much was taken. */
  #offer(bytes: Buffer, end: number): number {
    let start = 0;
    while (start < end && this.#canOffer) start = this.user.received(bytes, start, end);
    return start;
  }

  /** Offers what is held, and then reads on or reports the end. */
  #advance(): void {
    while (this.#held && this.#canOffer) {
      const held = this.#held;
      const [chunk] = held;
      const taken = this.#offer(chunk, chunk.length);
      // The user may have put something back in front of it.
      const place = held.indexOf(chunk);
      if (taken < chunk.length) held[place] = chunk.subarray(taken);
      else held.splice(place, 1);
      if (held.length === 0) this.#held = undefined;
    }
    if (this.#isReading || this.isDestroyed || this.#work >= TURN_BYTES) return;
    if (this.#input === "open") {
      // Closing under a read that waits would make Deno build an error, at a price.
      if (this.#output !== "open" && !this.#lingers) return;
      if (!this.#held || weightOf(this.#held) < READ_AHEAD) this.#read();
    } else if (this.#input === "hung up" && this.#canOffer) {
      this.#input = "ended";
      this.user.ended?.();
    }
  }

  #giveWay(): void {
    setImmediate(() => {
      this.#work = 0;
      this.#advance();
    });
  }
}

/** A copy that shares no pool, which it might keep alive for long. */
export function copyOf(bytes: Buffer, start: number, end: number): Buffer {
  const copy = Buffer.allocUnsafeSlow(end - start);
  bytes.copy(copy, 0, start, end);
  return copy;
}

function weightOf(chunks: Buffer[]): number {
  return chunks.reduce((sum, chunk) => sum + chunk.length + CHUNK_OVERHEAD, 0);
}
