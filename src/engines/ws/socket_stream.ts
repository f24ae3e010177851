import { Buffer } from "node:buffer";
import { Duplex } from "node:stream";
import type { Socket } from "./socket.ts";

/** Writes are acknowledged at once while less than this is unsent. */
const WINDOW_BYTES = 64 * 1024;

/** A socket as the stream that `node:http` takes. The socket's user feeds it. */
export class SocketStream extends Duplex {
  #socket: Socket | undefined;
  /** The callback of a write, held until all is written. */
  #whenEmpty: (() => void) | undefined;

  constructor(socket: Socket) {
    // The socket closes itself, once its last bytes have left.
    super({ autoDestroy: false });
    this.#socket = socket;
  }

  /** The socket's `writer.buffered` has fallen. */
  wrote(): void {
    const callback = this.#whenEmpty;
    if (!callback || this.#socket?.writer.buffered !== 0) return;
    this.#whenEmpty = undefined;
    callback();
  }

  /** Ends the stream and leaves the socket open. Returns what the stream had not passed on. */
  detach(): Buffer {
    this.#socket = undefined;
    const chunks: Buffer[] = [];
    this.removeAllListeners("data");
    for (let chunk; (chunk = this.read());) chunks.push(chunk);
    this.destroy();
    return Buffer.concat(chunks);
  }

  override _read(): void {
    this.#socket?.resume();
  }

  override _write(chunk: Uint8Array, _encoding: string, callback: () => void): void {
    this._writev([{ chunk }], callback);
  }

  override _writev(chunks: { chunk: Uint8Array }[], callback: () => void): void {
    const writer = this.#socket?.writer;
    for (const { chunk } of chunks) writer?.add(chunk);
    if (writer && writer.buffered >= WINDOW_BYTES) this.#whenEmpty = callback;
    else callback();
  }

  override _final(callback: () => void): void {
    // A client may still be sending a body that the answer refuses.
    this.#socket?.end(true);
    callback();
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#socket?.destroy();
    callback(error);
  }
}
