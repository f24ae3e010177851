/** A client's side of TLS on a blocking socket, straight from OpenSSL. It trusts any server. */

function load() {
  const { symbols: ssl } = Deno.dlopen("libssl.so.3", {
    TLS_client_method: { parameters: [], result: "pointer" },
    SSL_CTX_new: { parameters: ["pointer"], result: "pointer" },
    SSL_CTX_ctrl: { parameters: ["pointer", "i32", "i64", "pointer"], result: "i64" },
    SSL_new: { parameters: ["pointer"], result: "pointer" },
    SSL_set_fd: { parameters: ["pointer", "i32"], result: "i32" },
    SSL_connect: { parameters: ["pointer"], result: "i32" },
    SSL_write: { parameters: ["pointer", "buffer", "i32"], result: "i32" },
    SSL_read: { parameters: ["pointer", "buffer", "i32"], result: "i32" },
    SSL_get_error: { parameters: ["pointer", "i32"], result: "i32" },
    SSL_free: { parameters: ["pointer"], result: "void" },
  });
  const context = ssl.SSL_CTX_new(ssl.TLS_client_method());
  // Otherwise a read that finds only a session ticket would block.
  ssl.SSL_CTX_ctrl(context, CLEAR_MODE, AUTO_RETRY, null);
  return { ssl, context };
}

const [CLEAR_MODE, AUTO_RETRY, WANT_READ] = [78, 4n, 2];

let library: ReturnType<typeof load> | undefined;

export class TlsClient {
  readonly #ssl = (library ??= load()).ssl;
  readonly #session = this.#ssl.SSL_new(library!.context);

  /** Blocks until the handshake is done. */
  constructor(fd: number) {
    this.#ssl.SSL_set_fd(this.#session, fd);
    for (let result; (result = this.#ssl.SSL_connect(this.#session)) !== 1;) {
      if (!this.#wantsMore(result)) throw new Error("The TLS handshake failed");
    }
  }

  send(bytes: Uint8Array): void {
    const sent = this.#ssl.SSL_write(this.#session, bytes, bytes.length);
    if (sent !== bytes.length) throw new Error(`Cannot send ${bytes.length} bytes: sent ${sent}`);
  }

  /** Reads one record. Returns the count, -1 if it held no data, or 0 once the link has ended. */
  receive(into: Uint8Array): number {
    const count = this.#ssl.SSL_read(this.#session, into, into.length);
    return count > 0 ? count : this.#wantsMore(count) ? -1 : 0;
  }

  free(): void {
    this.#ssl.SSL_free(this.#session);
  }

  #wantsMore(result: number): boolean {
    return this.#ssl.SSL_get_error(this.#session, result) === WANT_READ;
  }
}
