import {
  encodeRequest,
  type ErrorObject,
  HELLO,
  type Id,
  KEEPALIVE,
  MAX_HELLO_LENGTH,
  PART,
  type Part,
  PING,
  POSITION,
  PROTOCOL,
  REVISION,
  type Welcome,
} from "../contract/wire.ts";
import { randomId } from "../util/random_id.ts";
import { after, type Timer } from "../util/timers.ts";
import type { ClientOptions } from "./options.ts";
import {
  dropLink,
  ReconnectingSocket,
  type SocketOptions,
  type Status,
  type Target,
} from "./reconnecting_socket.ts";

/** A request, a notification or a response of the server. */
export interface ServerMessage {
  readonly id?: Id;
  readonly method?: string;
  readonly params?: unknown;
  readonly result?: unknown;
  readonly error?: ErrorObject;
}

/** What a channel socket tells its client. */
export interface ChannelSocketHost {
  readonly report: (error: unknown) => void;
  /** The server's `open` has run. */
  welcomed(welcome: Welcome): void;
  offline(status: Status): void;
  receive(message: ServerMessage, link: number): void;
  /** The position in this room had to be given up. */
  readonly gap: (room: string) => void;
}

/** Requests count from 1, so these ids are free. */
const HELLO_ID = -1;
const PING_ID = -2;

/** After sending this many characters, a heartbeat could be stuck behind them for long. */
const LONG_UPLOAD = 32 * 1024;

/** A reconnecting socket that speaks `hawser.v1`: the hello, positions, parts and signs of life. */
export class ChannelSocket {
  readonly socket: ReconnectingSocket;
  /** Counts changes of the link, so that nothing meant for one goes out on a later one. */
  link = 0;
  readonly #host: ChannelSocketHost;
  /** Tells this client's new connection from a rival for its exclusive id. */
  readonly #id = randomId();
  readonly #positions = new Map<string, unknown>();
  /** How often the server is to show life during an upload, or 0 with the heartbeat off. */
  readonly #repeat: number;
  /** How long the server may say nothing while its `open` runs. */
  #patience: number;
  #welcomed = false;
  #welcome: Partial<Welcome> = {};
  #deadline: Timer;
  #parts = "";
  #keepalive = Infinity;
  #sentAt = 0;
  #uploaded = 0;

  constructor(
    target: Target,
    options: Omit<SocketOptions, "heartbeat"> & Pick<ClientOptions, "heartbeat">,
    host: ChannelSocketHost,
  ) {
    const { heartbeat, protocols = [], connectTimeout = 10_000 } = options;
    const message = encodeRequest(PING, undefined, PING_ID);
    this.#host = host;
    this.#repeat = heartbeat === false ? 0 : (heartbeat?.timeout ?? 10_000) / 2;
    this.#patience = connectTimeout;
    const socket = this.socket = new ReconnectingSocket(target, {
      ...options,
      protocols: [PROTOCOL, ...protocols],
      heartbeat: heartbeat === false ? undefined : { ...heartbeat, message },
    });
    socket.onStatus((status) => {
      this.link++;
      this.#welcomed = false;
      this.#parts = "";
      this.ready();
      if (status === "open") this.#hello();
      else host.offline(status);
    });
    socket.onMessage((data) => {
      // The server's own ping may be far behind in what it has sent, so it must hear from us.
      if (this.#repeat && Date.now() - this.#sentAt > this.#keepalive) {
        this.send(encodeRequest(PING, undefined));
      }
      this.#receiveFrame(data as string);
    });
  }

  send(text: string): void {
    const { socket } = this;
    if (socket.status !== "open") return;
    if ((this.#uploaded += text.length) > LONG_UPLOAD && this.#welcomed) {
      this.#uploaded = 0;
      const repeat = this.#welcome.revision && this.#repeat;
      if (repeat) socket.send(encodeRequest(PING, { repeat }, PING_ID));
    }
    this.#sentAt = Date.now();
    socket.send(text);
  }

  /** Reports and retries, unless `ready` comes within `timeout`. */
  expect(what: string, timeout: number): void {
    this.ready();
    this.#deadline = after(timeout, () => {
      this.fail(new DOMException(`${what} did not finish in ${timeout} ms`, "TimeoutError"));
    });
  }

  ready(): void {
    clearTimeout(this.#deadline);
  }

  /** Counts this as a failed attempt. The next may take longer, so a slow `open` gets through. */
  fail(error: unknown): void {
    this.#patience *= 2;
    dropLink(this.socket, "Cannot open");
    this.#host.report(error);
  }

  #hello(): void {
    const most = Math.min(this.#welcome.maxBytes ?? Infinity, MAX_HELLO_LENGTH);
    const positions = Object.fromEntries(this.#positions);
    const hello = { positions, unbatch: true, revision: REVISION, client: this.#id };
    const text = encodeRequest(HELLO, hello, HELLO_ID);
    const rooms = [...this.#positions.keys()];
    if (!rooms.length || new TextEncoder().encode(text).length <= most) {
      this.#awaitWelcome();
      return this.send(text);
    }
    // The server would refuse this hello every time. The rooms joined first give way.
    rooms.splice(rooms.length / 2 + 1);
    for (const room of rooms) this.#positions.delete(room);
    this.#hello();
    rooms.forEach(this.#host.gap);
  }

  #awaitWelcome(): void {
    this.expect("The server's open", this.#patience);
  }

  #receiveFrame(text: string): void {
    const { link } = this;
    const frame = JSON.parse(text);
    if (!this.#welcomed && frame.id !== PING_ID) this.#awaitWelcome();
    // A frame is taken whole even if a listener ends the connection, as its position comes last.
    for (const message of Array.isArray(frame) ? frame : [frame]) {
      try {
        this.#receive(message, link);
      } catch (error) {
        this.#host.report(error);
      }
    }
  }

  #receive(message: ServerMessage, link: number): void {
    const { id, method, params, result, error } = message;
    if (method === POSITION) {
      for (const [room, position] of Object.entries(params as object)) {
        if (position === null) this.#positions.delete(room);
        else this.#positions.set(room, position);
      }
    } else if (method === KEEPALIVE) [this.#keepalive] = params as number[];
    else if (method === PART) {
      const { text, more } = params as Part;
      const whole = this.#parts + text;
      this.#parts = more ? whole : "";
      if (!more) this.#receiveFrame(whole);
    } else if (method !== undefined || (id !== HELLO_ID && id !== null)) {
      this.#host.receive(message, link);
    } else if (error) throw new Error(`The server refused a message: ${error.message}`);
    else if (link === this.link) {
      this.ready();
      this.#welcomed = true;
      this.#host.welcomed(this.#welcome = result as Welcome);
    }
  }
}
