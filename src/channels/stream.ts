import { WithCursor } from "../contract/cursor.ts";
import { RpcError } from "../contract/errors.ts";
import { encodeNotification, ITEM, ITEMS, JOB_ENDED } from "../contract/wire.ts";
import { JobError } from "../jobs/errors.ts";
import { iterate } from "../util/iterate.ts";
import { ignore } from "../util/promises.ts";
import type { CallContext } from "./call.ts";
import { AckCounter, Subscription } from "./subscription.ts";
import { atEndOfTick } from "./tick.ts";
import { checkOutgoing } from "./validate.ts";

/** What the handler of a stream is told. */
export interface StreamContext extends CallContext {
  /** Set if the stream resumes: the last cursor that the client got, or so it says. */
  readonly cursor: string | undefined;
}

/** With four unacknowledged at most, the window is 512 items. */
const ACK_ITEMS = 128;

/** One open stream: pulls its source as fast as the client takes the items. */
export class StreamCall extends Subscription {
  readonly #counter = new AckCounter(ACK_ITEMS);
  /** The items of this tick, as JSON, and the last cursor among them. */
  #items: string[] = [];
  #cursor: string | undefined;

  override async run(input: unknown, peer: unknown, deps: unknown): Promise<void> {
    try {
      await super.run(input, peer, deps);
    } catch (error) {
      if (!(error instanceof JobError)) throw error;
      throw new RpcError(JOB_ENDED, error.message, { reason: error.reason });
    }
  }

  endTick(): void {
    this.#flush(false);
  }

  protected override async answer(source: unknown): Promise<void> {
    const iterator = toIterator(source, this.method.name);
    const { signal } = this.context;
    let failure: { error: unknown } | undefined;
    let done = false;
    const pumping = this.#pump(iterator, signal).then(
      (ended) => done = ended,
      (error) => failure = { error },
    );
    // A source may never settle the `next` that is under way, so only its `return` is waited for.
    await Promise.race([pumping, this.aborted().catch(ignore)]);
    this.#flush(false);
    try {
      if (!done) await iterator.return?.();
    } catch (error) {
      failure ??= { error };
    }
    if (failure) throw failure.error;
    signal.throwIfAborted();
  }

  /** Resolves to whether the source has ended by itself. */
  async #pump(iterator: AsyncIterator<unknown>, signal: AbortSignal): Promise<boolean> {
    const { output, name } = this.method;
    while (true) {
      for (let wait; (wait = this.backpressure());) await wait;
      if (signal.aborted) return false;
      const { done, value } = await iterator.next();
      if (done) return true;
      const marked = value instanceof WithCursor ? value : undefined;
      let item = checkOutgoing(output!, marked ? marked.item : value, name);
      if (item instanceof Promise) item = await item;
      if (item === undefined) throw new TypeError(`Cannot send "${name}": an item is undefined`);
      // Other streams may have filled the socket while this one waited for its source.
      for (let wait; (wait = this.sender.drained());) await wait;
      if (signal.aborted) return false;
      this.#add(JSON.stringify(item), this.method.resume ? marked?.cursor : undefined);
    }
  }

  #add(json: string, cursor: string | undefined): void {
    if (!this.windowed) {
      const members = `${this.idMember},"item":${json}${cursorMember(cursor)}`;
      return this.sender.event(encodeNotification(ITEM, members));
    }
    if (this.#items.push(json) === 1) atEndOfTick("source", this);
    this.#cursor = cursor ?? this.#cursor;
    if (this.#counter.add(json.length)) this.#flush(true);
  }

  #flush(ack: boolean): void {
    if (this.#items.length === 0) return;
    const members = `${this.idMember},"items":[${this.#items.join()}]${cursorMember(this.#cursor)}`;
    this.#items = [];
    this.#cursor = undefined;
    if (ack) this.expectAck();
    this.sender.event(encodeNotification(ITEMS, ack ? `${members},"ack":true` : members));
  }
}

function cursorMember(cursor: string | undefined): string {
  return cursor === undefined ? "" : `,"cursor":${JSON.stringify(cursor)}`;
}

function toIterator(source: unknown, name: string): AsyncIterator<unknown> {
  const iterable = source as AsyncIterable<unknown> | undefined;
  if (typeof iterable?.[Symbol.asyncIterator] === "function") return iterate(iterable);
  throw new TypeError(`Cannot stream "${name}": expected an async iterable, got ${typeof source}`);
}
