import { Duplex } from "node:stream";
import { setImmediate } from "node:timers";
import { ignore } from "../../util/promises.ts";
import type { Link } from "./link.ts";
import { ReadBuffer } from "./read_buffer.ts";
import { Writer } from "./writer.ts";

/** Stream writes are acknowledged at once while less than this is unsent. */
const WINDOW_BYTES = 64 * 1024;
/** A read that finds data does not let other sockets run, so one gives way after this much. */
const TURN_BYTES = 256 * 1024;

/** Whoever is using a socket at the moment. */
export interface SocketObserver {
  /** Nothing refers any longer to this many of the bytes read, from the first. */
  readonly consumed?: number;
  /** `writer.buffered` has fallen. */
  wrote?(): void;
  /** The peer will send no more. Unlike `end`, this does not wait for its data to be read. */
  hungUp?(): void;
}

/**
 * A `Deno.Conn` as the stream that `node:http` and `ws` take.
 *
 * Deno's own `node:net` socket costs more: each read is followed by a second system call that finds
 * nothing, and allocates a buffer outside the heap. It also hides the progress of a long write.
 */
export class Socket extends Duplex {
  /** Bytes added here bypass the stream, and so must be whole frames. */
  readonly writer: Writer;
  observer: SocketObserver | undefined = undefined;
  /**
   * Makes `end` wait for the peer to hang up. Closing a socket that is still being sent to resets
   * the connection, and the peer may then lose the last things that it was told.
   */
  lingers = false;
  bytesRead = 0;

  readonly #conn: Link;
  readonly #buffer = new ReadBuffer();
  #reading = false;
  /** The stream's callback, held until all is written. */
  #whenEmpty: (() => void) | undefined;

  constructor(conn: Link) {
    super();
    this.#conn = conn;
    this.writer = new Writer(conn, this);
  }

  wrote(): void {
    const callback = this.#whenEmpty;
    if (callback && this.writer.buffered === 0) {
      this.#whenEmpty = undefined;
      callback();
    }
    this.observer?.wrote?.();
  }

  override _read(): void {
    if (this.#reading) return;
    this.#reading = true;
    this.#read();
  }

  override _write(chunk: Uint8Array, _encoding: string, callback: () => void): void {
    this._writev([{ chunk }], callback);
  }

  override _writev(chunks: { chunk: Uint8Array }[], callback: () => void): void {
    for (const { chunk } of chunks) this.writer.add(chunk);
    if (this.writer.buffered < WINDOW_BYTES) callback();
    else this.#whenEmpty = callback;
  }

  override _final(callback: () => void): void {
    if (this.writer.buffered > 0) this.#whenEmpty = () => this._final(callback);
    else this.#conn.closeWrite().catch(ignore).then(this.lingers ? callback : () => this.destroy());
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    // A last word, such as a close frame, goes out if the operating system takes it at once.
    this.writer.flush();
    this.#conn.close();
    this.observer?.hungUp?.();
    callback(error);
  }

  #read(): void {
    if (this.destroyed) return;
    this.#conn.read(this.#buffer.room).then((count) => this.#received(count), () => this.destroy());
  }

  #received(count: number | null): void {
    if (this.destroyed) return;
    if (!count) {
      this.push(null);
      return this.observer?.hungUp?.();
    }
    this.bytesRead += count;
    const chunk = this.#buffer.chunk(count);
    // This is what `push` would do, less the callback that it schedules after every chunk.
    if (this.readableFlowing && this.readableLength === 0) this.emit("data", chunk);
    else this.#reading = this.push(chunk);
    this.#buffer.advance(count, this.observer?.consumed !== this.bytesRead);
    if (!this.#reading) return;
    if (this.bytesRead % TURN_BYTES < count) this.#giveWay();
    else this.#read();
  }

  #giveWay(): void {
    setImmediate(() => this.#read());
  }
}
