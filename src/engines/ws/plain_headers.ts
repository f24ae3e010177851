import type { LazyHeaders } from "../../gateway/lazy_headers.ts";
import { headerOf } from "./http_messages.ts";
import { HeadParser, type RequestHead } from "./request_head.ts";

/** The headers of a request that took the short way. */
export class PlainHeaders implements LazyHeaders {
  readonly #text: string;
  #head: RequestHead | undefined;
  #loaded: Headers | undefined;

  /** `head` was read from `text`. */
  constructor(head: RequestHead, text: string) {
    this.#head = head;
    this.#text = text;
  }

  get(name: string): string | null {
    return this.#head ? headerOf(this.#head, name) ?? null : this.load().get(name);
  }

  has(name: string): boolean {
    return this.get(name) !== null;
  }

  load(): Headers {
    if (this.#loaded) return this.#loaded;
    const head = this.#head ?? (new HeadParser().push(this.#text) as { head: RequestHead }).head;
    const headers = this.#loaded = new Headers();
    for (const [name, value] of head.headers) headers.append(name, value);
    return headers;
  }

  /** A scope that is logged shows its headers. */
  [Symbol.for("Deno.customInspect")](
    inspect: typeof Deno.inspect,
    options: Deno.InspectOptions,
  ): string {
    return inspect(this.load(), options);
  }

  /** Keeps only the text, for the rest of the connection's life. */
  shrink(): void {
    this.#head = undefined;
  }
}
