/** A real `redis-server` on a free loopback port, with its files in a folder of its own. */

import { Buffer } from "node:buffer";

const encoder = new TextEncoder();
const INCOMPLETE = new Error("The reply is not whole yet");

export interface RedisOptions {
  password?: string;
  /** More arguments for `redis-server`. */
  args?: string[];
  /** Makes it a sentinel, with these lines in its configuration. */
  sentinel?: string[];
}

/** A loopback port that was free a moment ago. */
export function freePort(): number {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

/** Starts a Redis that saves only when it is told to, with `command("SAVE")`. */
export async function startRedis(options: RedisOptions = {}): Promise<RedisServer> {
  for (let attempt = 1;; attempt++) {
    const server = new RedisServer(freePort(), await Deno.makeTempDir(), options);
    try {
      await server.start();
      return server;
    } catch (error) {
      // Another process can take the port first.
      await server[Symbol.asyncDispose]();
      if (attempt === 3) throw error;
    }
  }
}

/** For what gives no event, such as an expiry or a reconnect: tries until it passes. */
export async function eventually<T>(attempt: () => T | Promise<T>): Promise<T> {
  for (const end = performance.now() + 30_000;;) {
    try {
      return await attempt();
    } catch (error) {
      if (performance.now() > end) throw error;
      await new Promise((resolve) => setTimeout(resolve, 10));
    }
  }
}

export class RedisServer implements AsyncDisposable {
  readonly port: number;
  readonly #folder: string;
  readonly #options: RedisOptions;
  #running: { process: Deno.ChildProcess; ended: Promise<unknown> } | undefined;

  constructor(port: number, folder: string, options: RedisOptions) {
    this.port = port;
    this.#folder = folder;
    this.#options = options;
  }

  get url(): string {
    const { password } = this.#options;
    return `redis://${password ? `:${encodeURIComponent(password)}@` : ""}127.0.0.1:${this.port}`;
  }

  get running(): boolean {
    return this.#running !== undefined;
  }

  get pid(): number {
    return this.#running!.process.pid;
  }

  /** Starts it again on the same port, with what was last saved, or else `empty`. */
  async start({ empty = false } = {}): Promise<void> {
    if (empty) await Deno.remove(`${this.#folder}/dump.rdb`).catch(() => {});
    const { password, args = [], sentinel } = this.#options;
    const config = `${this.#folder}/sentinel.conf`;
    if (sentinel) await Deno.writeTextFile(config, sentinel.join("\n"));
    const process = new Deno.Command("redis-server", {
      args: [
        ...(sentinel ? [config, "--sentinel"] : []),
        ...[
          "--bind",
          "127.0.0.1",
          "--port",
          String(this.port),
          "--dir",
          this.#folder,
        ],
        ...(sentinel ? [] : ["--save", ""]),
        ...(password ? ["--requirepass", password] : []),
        ...args,
      ],
      stdin: "null",
      stdout: "piped",
    }).spawn();
    this.#running = { process, ended: process.status };
    let log = "";
    // Leaving the loop closes the pipe, so that no read is under way while other tests run.
    for await (const text of process.stdout.pipeThrough(new TextDecoderStream())) {
      log = log.slice(-2000) + text;
      if (log.includes(sentinel ? "Sentinel ID is" : "Ready to accept connections")) return;
    }
    throw new Error(`redis-server ended before it was ready:\n${log}`);
  }

  /** Kills it, so that all since the last save is lost. */
  async stop(): Promise<void> {
    const running = this.#running;
    this.#running = undefined;
    try {
      running?.process.kill("SIGKILL");
    } catch {
      // It has ended already.
    }
    await running?.ended;
  }

  /** Freezes it: connections are still accepted, and nothing is answered. */
  pause(): void {
    this.#running!.process.kill("SIGSTOP");
  }

  resume(): void {
    this.#running!.process.kill("SIGCONT");
  }

  /** Runs one command on a connection of its own. An error reply throws. */
  async command<T = unknown>(...args: (string | number)[]): Promise<T> {
    return (await this.commands(args))[0] as T;
  }

  /** Sends several commands in one write, so that no other client's come between them. */
  async commands(...list: (string | number)[][]): Promise<unknown[]> {
    const { password } = this.#options;
    const commands = [...(password ? [["AUTH", password]] : []), ...list];
    const bulk = (arg: string | number) => `$${encoder.encode(String(arg)).length}\r\n${arg}\r\n`;
    const text = commands.map((each) => `*${each.length}\r\n${each.map(bulk).join("")}`).join("");
    using conn = await Deno.connect({ hostname: "127.0.0.1", port: this.port });
    for (let rest = encoder.encode(text); rest.length > 0;) {
      rest = rest.subarray(await conn.write(rest));
    }
    // A sentinel does not know QUIT, so the reply has to show its own end.
    const chunks: Uint8Array[] = [];
    while (true) {
      const chunk = new Uint8Array(256 * 1024);
      const count = await conn.read(chunk);
      if (count === null) throw new Error(`Redis closed the connection on ${list[0][0]}`);
      chunks.push(chunk.subarray(0, count));
      try {
        const next = replies(Buffer.concat(chunks));
        if (password) next();
        return list.map(next);
      } catch (error) {
        if (error !== INCOMPLETE) throw error;
      }
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop();
    await Deno.remove(this.#folder, { recursive: true });
  }
}

/** Reads one RESP2 reply on each call. */
function replies(bytes: Uint8Array): () => unknown {
  let at = 0;
  function take(length: number): string {
    if (length < 0 || at + length + 2 > bytes.length) throw INCOMPLETE;
    const text = new TextDecoder().decode(bytes.subarray(at, at + length));
    at += length + 2;
    return text;
  }
  return function next(): unknown {
    const line = take(bytes.indexOf(0x0d, at) - at);
    const number = Number(line.slice(1));
    if (line[0] === "+") return line.slice(1);
    if (line[0] === ":") return number;
    if (line[0] === "$") return number < 0 ? null : take(number);
    if (line[0] === "*") return number < 0 ? null : Array.from({ length: number }, next);
    throw new Error(`Redis answered ${line}`);
  };
}
