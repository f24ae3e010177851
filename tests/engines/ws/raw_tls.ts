import { Buffer } from "node:buffer";
import { Duplex } from "node:stream";
import { connect, type TLSSocket } from "node:tls";
import { until } from "../../gateway/rig.ts";

/** An open socket whose bytes a test puts on the wire itself, after encryption if there is any. */
export class RawTls implements Disposable {
  readonly #conn: Deno.Conn;
  readonly #output: Uint8Array[] = [];
  #tls: TLSSocket | undefined;

  /** Without `ca` it is plain TCP. It reads the 101, and nothing more. */
  static async open(port: number, path: string, ca: string | undefined): Promise<RawTls> {
    const conn = await Deno.connect({ hostname: "127.0.0.1", port });
    conn.setNoDelay();
    const link = new RawTls(conn);
    if (ca) await link.#secure(ca);
    const head =
      `GET ${path} HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n` +
      `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${btoa("sixteen bytes...")}\r\n\r\n`;
    await link.write(await link.encrypt(Buffer.from(head)));
    await conn.read(new Uint8Array(1024));
    return link;
  }

  private constructor(conn: Deno.Conn) {
    this.#conn = conn;
  }

  /** The records for `bytes`, or for null the one that ends TLS. */
  async encrypt(bytes: Uint8Array | null): Promise<Uint8Array> {
    if (!this.#tls) return bytes!;
    if (bytes) this.#tls.write(bytes);
    else this.#tls.end();
    return await this.#takeOutput();
  }

  async write(bytes: Uint8Array): Promise<void> {
    for (let at = 0; at < bytes.length;) at += await this.#conn.write(bytes.subarray(at));
  }

  [Symbol.dispose](): void {
    this.#tls?.destroy();
    this.#conn[Symbol.dispose]();
  }

  async #takeOutput(): Promise<Uint8Array> {
    await until(() => this.#output.length > 0);
    return Buffer.concat(this.#output.splice(0));
  }

  /** TLS 1.3 takes one round trip. */
  async #secure(ca: string): Promise<void> {
    const socket = new Duplex({
      read() {},
      write: (chunk, _encoding, done) => void (this.#output.push(chunk), done()),
    });
    this.#tls = connect({ socket, ca, servername: "localhost" });
    await this.write(await this.#takeOutput());
    const room = new Uint8Array(16 * 1024);
    socket.push(room.slice(0, (await this.#conn.read(room))!));
    await this.write(await this.#takeOutput());
  }
}
