import type { Frame } from "../../gateway/frame.ts";
import type { Log } from "../../util/log.ts";
import { DeflateWorker } from "./deflate_worker.ts";
import { COMPRESSED, encode, opcodeOf, toFrame } from "./frames.ts";
import { deflate, deflateOptions, MIN_WINDOW_BITS, withoutTrailer } from "./permessage_deflate.ts";

/** From this size, compressing would hold up the other connections for milliseconds. */
const WORKER_FROM = 256 * 1024;

type Encoded = Uint8Array | Promise<Uint8Array>;

/** Compresses a server's messages, each once for all the clients that share a window limit. */
export class Compressor {
  readonly #threshold: number;
  readonly #worker: DeflateWorker;
  /** By the frame, and then by the bits of the window. */
  readonly #done = new WeakMap<Frame, Encoded[]>();

  constructor(threshold: number, log: Log) {
    this.#threshold = threshold;
    this.#worker = new DeflateWorker(log);
  }

  /**
   * The frame for the wire, compressed if that makes it smaller, or nothing for a message that is
   * not to be tried. A promise does not reject.
   */
  encode(frame: Frame, windowBits: number): Encoded | undefined {
    if (frame.size < this.#threshold || windowBits < MIN_WINDOW_BITS) return undefined;
    let versions = this.#done.get(frame);
    if (!versions) this.#done.set(frame, versions = []);
    return versions[windowBits] ??= this.#compress(frame, windowBits);
  }

  /** Ends the worker. What it was compressing goes out as it is. */
  stop(): void {
    this.#worker.stop();
  }

  #compress(frame: Frame, windowBits: number): Encoded {
    const { data, size } = frame;
    if (size < WORKER_FROM) return smallerOf(frame, deflate(data, size, windowBits));
    // This copies the bytes, which their sender may reuse at once.
    const plain = encode(frame);
    return this.#worker.deflate(plain.subarray(-size), deflateOptions(size, windowBits))
      .then((flushed) => flushed ? smallerOf(frame, withoutTrailer(flushed)) : plain);
  }
}

function smallerOf(frame: Frame, payload: Uint8Array): Uint8Array {
  if (payload.length >= frame.size) return encode(frame);
  return toFrame(COMPRESSED | opcodeOf(frame), payload, payload.length);
}
