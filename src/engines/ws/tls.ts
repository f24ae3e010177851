import { type SecureContext, TLSSocket } from "node:tls";
import { ignore } from "../../util/promises.ts";
import type { Link } from "./link.ts";
import { Socket } from "./socket.ts";

/** The most that one write takes, so that a long message shows progress. */
const MAX_WRITE = 64 * 1024;

/**
 * TLS over a TCP connection that stays in our hands. A `Deno.TlsConn` cannot be dropped: its `close`
 * keeps the descriptor until a stalled peer has read everything. Nor can it turn off Nagle's delay.
 */
export class TlsLink implements Link {
  readonly #tcp: Socket;
  readonly #tls: TLSSocket;
  readonly #chunks: AsyncIterator<Uint8Array, undefined>;
  /** Decrypted bytes that the last read had no room for. */
  #rest: Uint8Array | undefined;
  /** Whether a read is waiting for more. */
  #isWanted = false;
  #wake: () => void = ignore;

  constructor(conn: Link, secureContext: SecureContext) {
    this.#tcp = new Socket({
      read: async (room) => {
        // Deno's `TLSSocket` goes on decrypting whatever it is given, even while it is paused.
        while (!this.#isWanted || this.#tls.readableLength > 0) {
          await new Promise<void>((resolve) => this.#wake = resolve);
        }
        return conn.read(room);
      },
      write: (bytes) => conn.write(bytes),
      closeWrite: () => conn.closeWrite(),
      close: () => conn.close(),
    });
    this.#tcp.lingers = true;
    this.#tls = new TLSSocket(this.#tcp, { isServer: true, secureContext });
    // The next read reports it.
    this.#tls.on("error", ignore);
    this.#chunks = this.#tls.iterator({ destroyOnReturn: false }) as AsyncIterator<Uint8Array>;
  }

  async read(room: Uint8Array): Promise<number | null> {
    const chunk = this.#rest ?? await this.#next();
    if (!chunk) return null;
    const count = Math.min(chunk.length, room.length);
    room.set(chunk.subarray(0, count));
    this.#rest = count < chunk.length ? chunk.subarray(count) : undefined;
    return count;
  }

  /** Like a write to TCP, it resolves once the operating system has the bytes. */
  async write(bytes: Uint8Array): Promise<number> {
    const part = bytes.subarray(0, MAX_WRITE);
    await new Promise<void>((resolve, reject) => {
      this.#tls.write(part, (error) => error ? reject(error) : resolve());
    });
    const tcp = this.#tcp;
    tcp.writer.flush();
    while (tcp.writer.buffered > 0) {
      if (tcp.destroyed) throw new Error("Cannot write: the connection has ended");
      await new Promise<void>((resolve) => tcp.observer = { wrote: resolve, hungUp: resolve });
    }
    return part.length;
  }

  closeWrite(): Promise<void> {
    return new Promise((resolve) => this.#tls.end(resolve));
  }

  close(): void {
    this.#tcp.destroy();
    this.#tls.destroy();
  }

  async #next(): Promise<Uint8Array | undefined> {
    const next = this.#chunks.next();
    this.#isWanted = true;
    this.#wake();
    const { value } = await next;
    this.#isWanted = false;
    return value;
  }
}
