import { Buffer } from "node:buffer";
import { Duplex } from "node:stream";
import { type SecureContext, TLSSocket } from "node:tls";
import { ignore } from "../../util/promises.ts";
import { Queue } from "../../util/queue.ts";
import { type ByteStream, Socket, type SocketUser } from "./socket.ts";

/** The most that one write takes, so that a long message shows progress. */
const MAX_WRITE = 64 * 1024;

/**
 * TLS over a TCP connection that stays in our hands. A `Deno.TlsConn` cannot be dropped: its `close`
 * keeps the descriptor until a stalled peer has read everything. Nor can it turn off Nagle's delay.
 */
export class TlsStream implements ByteStream, SocketUser {
  readonly needsShutdown = true;
  readonly #tcp: Socket;
  /** The encrypted side of `#tls`. */
  readonly #wire: Duplex;
  readonly #tls: TLSSocket;
  readonly #decrypted = new Queue<Uint8Array>();
  /** The part of a chunk that the last read had no room for. */
  #rest: Uint8Array | undefined;
  #hasEnded = false;
  /** Wake the read and the write that are waiting. */
  #onReadable: () => void = ignore;
  #onWritten: () => void = ignore;

  constructor(conn: ByteStream, secureContext: SecureContext) {
    const tcp = this.#tcp = new Socket(conn);
    tcp.user = this;
    this.#wire = new Duplex({
      autoDestroy: false,
      read: () => void (this.#decrypted.length === 0 && tcp.resume()),
      write(chunk, _encoding, callback) {
        tcp.writer.add(chunk);
        tcp.writer.flush();
        callback();
      },
      final(callback) {
        tcp.end(true);
        callback();
      },
    });
    this.#tls = new TLSSocket(this.#wire, { isServer: true, secureContext });
    this.#tls.on("data", (chunk: Uint8Array) => {
      // Deno's `TLSSocket` goes on decrypting whatever it is given, even while it is paused.
      tcp.pause();
      this.#decrypted.push(chunk);
      this.#onReadable();
    });
    this.#tls.on("end", () => this.#end()).on("error", () => this.close());
  }

  get bytesRead(): number {
    return this.#tcp.bytesRead;
  }

  async read(room: Uint8Array): Promise<number | null> {
    while (!this.#rest && this.#decrypted.length === 0) {
      if (this.#hasEnded) return null;
      this.#tcp.resume();
      await new Promise<void>((resolve) => this.#onReadable = resolve);
    }
    let filled = 0;
    for (let chunk; filled < room.length && (chunk = this.#rest ?? this.#decrypted.shift());) {
      const count = Math.min(chunk.length, room.length - filled);
      this.#rest = count < chunk.length ? chunk.subarray(count) : undefined;
      room.set(this.#rest ? chunk.subarray(0, count) : chunk, filled);
      filled += count;
    }
    return filled;
  }

  /** Like a write to TCP, it resolves once the operating system has the bytes. */
  async write(bytes: Uint8Array): Promise<number> {
    const part = bytes.length > MAX_WRITE ? bytes.subarray(0, MAX_WRITE) : bytes;
    await this.#send((done) => this.#tls.write(part, done));
    return part.length;
  }

  closeWrite(): Promise<void> {
    return this.#send((done) => this.#tls.end(done));
  }

  close(): void {
    this.#tcp.destroy();
  }

  received(bytes: Buffer, start: number, end: number): number {
    // `TLSSocket` would keep whatever follows the peer's last record.
    if (this.#hasEnded) return end;
    if (!this.#wire.push(Buffer.from(bytes.subarray(start, end)))) this.#tcp.pause();
    return end;
  }

  ended(): void {
    this.#wire.push(null);
  }

  wrote(): void {
    this.#onWritten();
  }

  broke(): void {
    this.#onWritten();
  }

  closed(): void {
    this.#tls.destroy();
    this.#wire.destroy();
    this.#end();
    this.#onWritten();
  }

  #end(): void {
    this.#hasEnded = true;
    this.#onReadable();
  }

  /** Resolves once `encrypt` has called back, and its output has left. */
  #send(encrypt: (done: (error?: Error | null) => void) => void): Promise<void> {
    return new Promise((resolve, reject) => {
      const tcp = this.#tcp;
      const isDead = () => tcp.isBroken || tcp.isDestroyed;
      let isEncrypted = false;
      const check = this.#onWritten = () => {
        if (isEncrypted && tcp.writer.buffered === 0) resolve();
        else if (isDead()) reject(new Error("Cannot write: the connection has ended"));
        else return;
        this.#onWritten = ignore;
      };
      if (isDead()) return check();
      encrypt((error) => {
        if (error) return reject(error);
        isEncrypted = true;
        check();
      });
    });
  }
}
