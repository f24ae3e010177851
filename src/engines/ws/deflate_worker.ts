import type { ZlibOptions } from "node:zlib";
import type { Log } from "../../util/log.ts";
import { Queue } from "../../util/queue.ts";
import type { Timer } from "../../util/timers.ts";

/** As a `data:` URL it needs no permission, and survives bundling. */
const SOURCE = `
  import { deflateRawSync } from "node:zlib";
  onmessage = ({ data }) => postMessage(deflateRawSync(data.bytes, data.options));
`;
/** With this much waiting, a message would arrive sooner uncompressed. */
const MAX_WAITING_BYTES = 32 * 1024 * 1024;
const IDLE_TIMEOUT = 10_000;

interface Task {
  readonly size: number;
  resolve(flushed: Uint8Array | undefined): void;
}

/**
 * `deflateRaw` on another thread, which lives while it is in use. Deno's own asynchronous zlib
 * runs on the main thread.
 */
export class DeflateWorker {
  readonly #log: Log;
  readonly #tasks = new Queue<Task>();
  #waitingBytes = 0;
  #worker: Worker | undefined;
  #idleTimer: Timer;
  #isStopped = false;

  constructor(log: Log) {
    this.#log = log;
  }

  /** Resolves with nothing if the worker is too far behind, has stopped or cannot run. */
  deflate(bytes: Uint8Array, options: ZlibOptions): Promise<Uint8Array | undefined> {
    return new Promise((resolve) => {
      if (this.#isStopped || this.#waitingBytes >= MAX_WAITING_BYTES) return resolve(undefined);
      clearTimeout(this.#idleTimer);
      this.#tasks.push({ size: bytes.length, resolve });
      this.#waitingBytes += bytes.length;
      try {
        (this.#worker ??= this.#start()).postMessage({ bytes, options });
      } catch (error) {
        this.#fail(error);
      }
    });
  }

  stop(): void {
    this.#isStopped = true;
    this.#terminate();
    while (this.#tasks.length > 0) this.#settle(undefined);
  }

  #start(): Worker {
    const url = `data:text/javascript,${encodeURIComponent(SOURCE)}`;
    const worker = new Worker(url, { type: "module" });
    worker.onmessage = ({ data }) => {
      if (this.#isStopped) return;
      this.#settle(data);
      if (this.#tasks.length > 0) return;
      this.#idleTimer = setTimeout(() => this.#terminate(), IDLE_TIMEOUT);
    };
    worker.onerror = (event) => {
      event.preventDefault();
      this.#fail(new Error(event.message));
    };
    return worker;
  }

  #settle(flushed: Uint8Array | undefined): void {
    const { size, resolve } = this.#tasks.shift()!;
    this.#waitingBytes -= size;
    resolve(flushed);
  }

  #fail(error: unknown): void {
    this.#log.error("could not compress in a worker, so large messages go uncompressed", error);
    this.stop();
  }

  #terminate(): void {
    clearTimeout(this.#idleTimer);
    this.#worker?.terminate();
    this.#worker = undefined;
  }
}
