import type { RouteEntry } from "../catalog.ts";
import { explainClose } from "./close_codes.ts";
import type { SocketRequest } from "./request.ts";
import { Conversation, type MethodKind } from "./rpc.ts";
import { type Entry, MAX_CHARACTERS } from "./timeline.ts";

export type State = "connecting" | "open" | "closing" | "closed";

export interface SocketObserver {
  log(entry: Entry): void;
  changed(state: State): void;
}

/** Longer text shows its start, and the rest when its line is opened. */
const PREVIEW = 300;

const UNREADABLE = "The server denied the handshake, or could not be reached. A browser is not " +
  'told which, nor the status. With denyWith: "close" a denial arrives as a close that it can ' +
  "read. Open this line for a command that shows the answer.";
const NONE_CHOSEN = "A browser also gives up if the server picks none of its subprotocols.";

/** One socket, with all that happens on it told to a watcher. */
export class ConsoleSocket {
  readonly #socket: WebSocket;
  readonly #watcher: SocketObserver;
  readonly #conversation: Conversation | undefined;
  #opened = false;
  #left = false;

  /** Throws if the browser refuses the request. */
  constructor(route: RouteEntry, request: SocketRequest, watcher: SocketObserver) {
    this.#watcher = watcher;
    this.#conversation = route.channel && new Conversation((frame, entry) => {
      if (this.#socket.readyState !== WebSocket.OPEN) return;
      this.#socket.send(frame);
      watcher.log(entry);
    });
    const startedAt = performance.now();
    checkCookies(request);
    setCookies(request, 60);
    try {
      this.#socket = new WebSocket(request.url, request.protocols);
    } catch (error) {
      setCookies(request, 0);
      throw error;
    }
    const socket = this.#socket;
    socket.binaryType = "arraybuffer";
    socket.onopen = () => {
      setCookies(request, 0);
      this.#opened = true;
      const took = `${Math.round(performance.now() - startedAt)} ms`;
      const meta = [took, socket.protocol, socket.extensions].filter(Boolean).join(" · ");
      watcher.log({ kind: "opened", label: "open", meta });
      watcher.changed("open");
    };
    socket.onmessage = ({ data }) => this.#receive(data);
    socket.onclose = (event) => {
      if (!this.#opened) setCookies(request, 0);
      this.#conversation?.end();
      watcher.log(this.#describeClose(event, request));
      watcher.changed("closed");
    };
    watcher.log({ kind: "note", label: "connect", body: request.shown });
    watcher.changed("connecting");
  }

  send(data: string | Uint8Array<ArrayBuffer>): void {
    this.#socket.send(data);
    this.#watcher.log(describeFrame("sent", data));
  }

  /** Throws if `input` is not JSON. */
  request(kind: MethodKind, method: string, input: string): void {
    this.#conversation!.request(kind, method, input);
  }

  close(): void {
    if (this.#socket.readyState >= WebSocket.CLOSING) return;
    this.#left = true;
    this.#socket.close(1000);
    this.#watcher.changed("closing");
  }

  #receive(data: string | ArrayBuffer): void {
    const { log } = this.#watcher;
    if (typeof data !== "string") return log(describeFrame("received", new Uint8Array(data)));
    const read = this.#conversation?.read(data);
    if (!read) return log(describeFrame("received", data));
    for (const entry of read.entries) log(entry);
    for (const ack of read.acks) {
      this.#socket.send(ack);
      log({ kind: "sent", label: "acknowledge", body: ack });
    }
  }

  #describeClose({ code, reason }: CloseEvent, { curl, protocols }: SocketRequest): Entry {
    if (!this.#opened) {
      if (this.#left) return { kind: "closed", label: "cancelled" };
      const label = "handshake failed";
      const hint = protocols.length > 0 ? `${UNREADABLE} ${NONE_CHOSEN}` : UNREADABLE;
      return { kind: "closed", label, meta: String(code), hint, more: curl };
    }
    const meta = this.#left ? "by you" : undefined;
    return { kind: "closed", label: `close ${code}`, meta, body: reason, hint: explainClose(code) };
  }
}

/** The root is where a site keeps its own cookies, and one that is replaced is lost. */
function checkCookies({ cookies, url }: SocketRequest): void {
  const taken = cookies.find(({ name }) => `; ${document.cookie}`.includes(`; ${name}=`));
  if (!taken || url.pathname !== "/") return;
  throw new Error(`This would replace the browser's own "${taken.name}" cookie. Leave it empty.`);
}

/** On the socket's own path they come before the site's cookies of the same name, and spare them. */
function setCookies({ cookies, url }: SocketRequest, seconds: number): void {
  for (const { name, value } of cookies) {
    const attributes = `path=${url.pathname}; max-age=${seconds}; samesite=strict`;
    document.cookie = `${name}=${encodeURIComponent(value)}; ${attributes}`;
  }
}

function describeFrame(kind: Entry["kind"], data: string | Uint8Array): Entry {
  const isText = typeof data === "string";
  const size = isText ? new TextEncoder().encode(data).length : data.length;
  const text = isText ? data : toHex(data);
  const long = text.length > PREVIEW;
  return {
    kind,
    label: isText ? "text" : "binary",
    meta: `${size.toLocaleString("en")} B`,
    body: long ? `${text.slice(0, PREVIEW)}…` : text,
    more: long ? text : undefined,
  };
}

function toHex(bytes: Uint8Array): string {
  const shown = bytes.subarray(0, MAX_CHARACTERS / 4);
  const hex = Array.from(shown, (byte) => byte.toString(16).padStart(2, "0")).join(" ");
  return shown.length < bytes.length ? `${hex} …` : hex;
}
