import { isClose } from "../gateway/inbox.ts";
import type { Decoder, IterJsonOptions } from "./decoders.ts";
import { InvalidMessageError } from "./errors.ts";
import type { Convert, ReceiveOptions } from "./reader.ts";

/** Where a connection, or the test client, reads. */
export interface MessageSource {
  read<T>(what: string, convert: Convert<T>, options: ReceiveOptions | undefined): Promise<T>;
  cancel<T>(convert: Convert<T>, result: T): void;
}

const END: IteratorReturnResult<undefined> = Object.freeze({ done: true, value: undefined });

function yielded<T>(value: T): IteratorResult<T> {
  return { done: false, value };
}

/** Written by hand: a generator costs several promises a message, and cannot stop while it waits. */
export class MessageIterator<T> implements AsyncIterableIterator<T> {
  readonly #source: MessageSource;
  readonly #what: string;
  readonly #options: IterJsonOptions<T> | undefined;
  readonly #convert: Convert<IteratorResult<T>>;
  #left = false;

  constructor(
    source: MessageSource,
    { what, decode }: Decoder<T>,
    options: IterJsonOptions<T> | undefined,
  ) {
    this.#source = source;
    this.#what = what;
    this.#options = options;
    this.#convert = (item) => {
      if (isClose(item)) return END;
      const value = decode(item);
      return value instanceof Promise ? value.then(yielded) : { done: false, value };
    };
  }

  next(): Promise<IteratorResult<T>> {
    return this.#options?.onInvalid ? this.#nextValid(this.#options.onInvalid) : this.#read();
  }

  /** Leaves the connection open and every unread message in place. */
  return(): Promise<IteratorResult<T>> {
    this.#left = true;
    this.#source.cancel(this.#convert, END);
    return Promise.resolve(END);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  #read(): Promise<IteratorResult<T>> {
    if (this.#left) return Promise.resolve(END);
    return this.#source.read(this.#what, this.#convert, this.#options);
  }

  async #nextValid(onInvalid: (error: InvalidMessageError) => unknown): Promise<IteratorResult<T>> {
    while (true) {
      try {
        return await this.#read();
      } catch (error) {
        if (!(error instanceof InvalidMessageError)) throw error;
        await onInvalid(error);
      }
    }
  }
}
