/** The short way for a handshake: reads a plain upgrade request, and leaves all else to others. */

/** A request's line and headers. Names are in lower case, and none comes twice. */
export interface RequestHead {
  readonly method: string;
  readonly target: string;
  readonly version: string;
  readonly headers: readonly (readonly [name: string, value: string])[];
}

/** What the text so far is: a whole head and its length, perhaps the start of one, or neither. */
export type HeadResult = { head: RequestHead; length: number } | "incomplete" | "other";

const MAX_BYTES = 16 * 1024;
const MAX_HEADERS = 64;
const START = "GET /";
const REQUEST_LINE = /GET ([!-~]+) HTTP\/1\.1\r\n/y;
/** Values are ASCII, with no space at their end. */
const HEADER_LINE = /([\w-]+): ?((?:[!-~](?:[ -~]*[!-~])?)?)\r\n/y;
const UNFINISHED_LINE = /^[ -~\r]*$/;
/** Headers that bear on where a request ends, or on what `node:http` takes for an upgrade. */
const SPECIAL = new Set(["content-length", "transfer-encoding", "expect", "proxy-connection"]);
const CONNECTION = /^(?:keep-alive, ?)?upgrade$/i;
const UPGRADE = /^websocket$/i;

/**
 * Reads one head from pieces of Latin-1 text. It is strict, because what it declines goes to
 * `node:http`, and what it takes must be read as `node:http` would read it.
 */
export class HeadParser {
  /** All that it has been given. */
  text = "";
  /** The last line, while its end has not come. */
  #unfinished = "";
  #target: string | undefined;
  readonly #headers: [string, string][] = [];
  /** How many of `Connection` and `Upgrade` ask for a socket. */
  #signs = 0;

  /** Call it again only after `"incomplete"`. */
  push(piece: string): HeadResult {
    const before = this.text.length;
    this.text += piece;
    if (before < START.length && !START.startsWith(this.text.slice(0, START.length))) {
      return "other";
    }
    // Only a line's end makes it be read, so that a head that trickles in takes linear time.
    const end = piece.lastIndexOf("\n") + 1;
    if (end > 0) {
      const lines = this.#unfinished + piece;
      const offset = before - this.#unfinished.length;
      for (let at = 0; at < this.#unfinished.length + end;) {
        if (lines.startsWith("\r\n", at)) return this.#finish(offset + at + 2);
        at = this.#readLine(lines, at);
        if (at === 0) return "other";
      }
      this.#unfinished = "";
    }
    const rest = piece.slice(end);
    this.#unfinished += rest;
    return this.text.length < MAX_BYTES && UNFINISHED_LINE.test(rest) ? "incomplete" : "other";
  }

  /** Returns where the next line starts, or 0 if this one is not plain. */
  #readLine(lines: string, at: number): number {
    const pattern = this.#target === undefined ? REQUEST_LINE : HEADER_LINE;
    pattern.lastIndex = at;
    const match = pattern.exec(lines);
    if (!match) return 0;
    if (pattern === REQUEST_LINE) this.#target = match[1];
    else if (!this.#addHeader(match[1].toLowerCase(), match[2])) return 0;
    return pattern.lastIndex;
  }

  #addHeader(name: string, value: string): boolean {
    const headers = this.#headers;
    if (SPECIAL.has(name) || headers.some(([other]) => other === name)) return false;
    if (name === "connection" || name === "upgrade") {
      if (!(name === "upgrade" ? UPGRADE : CONNECTION).test(value)) return false;
      this.#signs++;
    }
    return headers.push([name, value]) <= MAX_HEADERS;
  }

  #finish(length: number): HeadResult {
    if (this.#signs < 2 || length > MAX_BYTES) return "other";
    const head = { method: "GET", target: this.#target!, version: "1.1", headers: this.#headers };
    return { head, length };
  }
}
