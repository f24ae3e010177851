import type { Buffer } from "node:buffer";
import type { PresenceListener, Seat } from "../broker.ts";
import type { BrokerContext } from "./context.ts";
import { ENTER, EXIT, EXTEND, LIST, RENEW, RESTORE } from "./presence_scripts.ts";
import type { Script } from "./scripts.ts";
import type { Affected } from "./slots.ts";
import type { Task } from "./upkeep.ts";

/** Every so many renewals is a full one. The keys live for three leases, or nine renewals. */
const FULL_RENEWAL = 5;

let seatCount = 0;

/** This node's seats in one room. What it holds here is the truth, and Redis is brought back to it. */
export class RoomLease implements Task {
  /** The room's channel of messages, which every node with a seat listens to. */
  readonly channel: string;
  readonly #context: BrokerContext;
  readonly #node: string;
  readonly #room: string;
  readonly #onIdle: () => void;
  /** By number. A seat has its name in Redis once it has been granted. */
  readonly #seats = new Map<number, { readonly seat: Seat; name: string | undefined }>();
  #watcher: PresenceListener | undefined;
  /** A connection was lost since the last full renewal. */
  #missed = false;
  #operations = 0;
  /** The lease's deadline as this node left it, by Redis's clock, and when, by its own. */
  #deadline = 0;
  #renewedAt = 0;
  /** When Redis may last have had a seat of this node's. */
  #seatedAt = -Infinity;
  #restores = 0;
  #untilFull = Math.floor(Math.random() * FULL_RENEWAL);
  /** Redis may hold other seats than these. */
  #unsure = false;

  /** `onIdle` is called when there is nothing left to keep up. */
  constructor(context: BrokerContext, node: string, room: string, onIdle: () => void) {
    this.channel = context.layout.channel(room, "messages");
    this.#context = context;
    this.#node = node;
    this.#room = room;
    this.#onIdle = onIdle;
  }

  async enter(seat: Seat): Promise<(() => Promise<void>) | undefined> {
    const number = seatCount++;
    const held = { seat, name: undefined as string | undefined };
    this.#seats.set(number, held);
    const mode = seat.exclusive ? "x" : "s";
    const args = [this.channel, `${number}`, mode, seat.claimant, idOf(seat), seat.info];
    try {
      const granted = await this.#ask(args);
      if (!granted) return undefined;
      const name = held.name = `${this.#node} ${number} ${mode} ${granted} ${seat.claimant}`;
      return () => this.#exit(number, name, seat);
    } finally {
      if (!held.name) this.#giveUp(number);
    }
  }

  async list(): Promise<Map<string, string>> {
    const [fields] = await this.#operate<[Buffer[]]>("list members", LIST, [])
      .finally(() => this.#tidy());
    const members = new Map<string, string>();
    for (let i = 0; i < fields.length; i += 2) {
      const value = String(fields[i + 1]);
      members.set(JSON.parse(String(fields[i])), value.slice(value.indexOf(" ") + 1));
    }
    return members;
  }

  /** Has the watcher told the number of ids at each renewal. Returns the way to stop. */
  watch(watcher: PresenceListener): () => void {
    this.#watcher = watcher;
    return () => {
      this.#watcher = undefined;
      this.#tidy();
    };
  }

  /** Reads `=seat` for one that its own claimant took, or `!seat` for one that another did. */
  notice(payload: Buffer): void {
    const [, verdict, node, number] = /^([=!])(\w+) (\d+) /.exec(payload.toString("latin1")) ?? [];
    const seat = node === this.#node ? this.#seats.get(Number(number))?.seat : undefined;
    if (verdict === "=") seat?.superseded();
    else seat?.displaced();
  }

  resync(affected: Affected): void {
    if (!affected(this.channel)) return;
    this.#untilFull = 0;
    this.#missed = true;
    this.#context.upkeep.hurry(this);
  }

  /** Renews the lease, and puts right what that shows to be wrong. */
  async run(): Promise<void> {
    try {
      if (this.#isIdle && !this.#missed && !this.#unsure) return;
      // A watcher's node clears dead nodes' seats, so that their departures are heard in time.
      if (this.#untilFull-- <= 0 || this.#watcher) await this.#renew();
      else if (this.#deadline > 0 && !this.#unsure) await this.#extend();
      if (this.#unsure) await this.#restore();
    } finally {
      this.#tidy();
    }
  }

  get #isIdle(): boolean {
    return this.#seats.size === 0 && !this.#watcher && this.#operations === 0;
  }

  /** Resolves to the time of the grant, if there is one. */
  async #ask(args: string[]): Promise<Buffer | undefined> {
    const restores = this.#restores;
    const [granted] = await this.#operate<[Buffer?]>("join", ENTER, args);
    if (granted) return granted;
    // The id may be held by a seat that this node has given up.
    if (this.#unsure) await this.#restore();
    if (this.#restores !== restores) {
      return (await this.#operate<[Buffer?]>("join", ENTER, args))[0];
    }
  }

  async #exit(number: number, name: string, seat: Seat): Promise<void> {
    this.#giveUp(number);
    // The room's name is in three keys and a channel.
    const bytes = 4 * this.channel.length + seat.id.length;
    const leave = () => this.#operate("leave", EXIT, [name, idOf(seat)]);
    await this.#context.leaves.run(bytes, leave).catch(() => this.#unsure = true);
  }

  #giveUp(number: number): void {
    this.#seats.delete(number);
    this.#seatedAt = performance.now();
  }

  async #extend(): Promise<void> {
    const elapsed = Math.floor(performance.now() - this.#renewedAt);
    this.#renewedAt += elapsed;
    const { commands, lease } = this.#context;
    const args = [this.#node, `${elapsed}`, `${lease}`];
    try {
      const deadline = await commands.run<number>("renew presence", EXTEND, this.#room, args);
      if (deadline !== (this.#deadline += elapsed)) this.#unsure = true;
    } catch (error) {
      this.#untilFull = 0;
      throw error;
    }
  }

  async #renew(): Promise<void> {
    let least = 0;
    for (const { name } of this.#seats.values()) if (name) least++;
    const most = this.#seats.size;
    const missed = this.#missed;
    this.#missed = false;
    this.#untilFull = FULL_RENEWAL - 1;
    try {
      const [held, present] = await this.#operate<number[]>("renew presence", RENEW, []);
      if (held < least || held > most) this.#unsure = true;
      if (missed) this.#watcher?.resync();
      else this.#watcher?.counted(present);
    } catch (error) {
      this.#untilFull = 0;
      this.#missed ||= missed;
      throw error;
    }
  }

  async #restore(): Promise<void> {
    const args = [this.channel];
    for (const [number, { seat, name }] of this.#seats) {
      if (name) args.push(name, idOf(seat), seat.info);
      else args.push(`${this.#node} ${number}`, "", "");
    }
    this.#unsure = false;
    this.#restores++;
    const [lost] = await this.#operate<[Buffer[]]>("restore presence", RESTORE, args);
    for (const notice of lost) this.notice(notice);
  }

  /** Runs one of the scripts that renew the lease as they go, and resolves to its result. */
  async #operate<T>(action: string, script: Script, args: string[]): Promise<T> {
    const { commands, layout, upkeep, lease } = this.#context;
    const all = [layout.channel(this.#room, "presence"), this.#node, `${lease}`].concat(args);
    this.#renewedAt = performance.now();
    this.#operations++;
    try {
      const [found, left, ...result] = await commands
        .run<[number, number, ...unknown[]]>(action, script, this.#room, all);
      if (found !== this.#deadline && script !== RESTORE) {
        this.#unsure = true;
        this.#seatedAt = performance.now();
        upkeep.hurry(this);
      }
      this.#deadline = left;
      return result as T;
    } catch (error) {
      // It may have run or not. The others change no seat, and need only be made up for.
      if (script === LIST || script === RENEW) this.#untilFull = 0;
      else this.#unsure = true;
      upkeep.retry(this);
      throw error;
    } finally {
      this.#operations--;
    }
  }

  #tidy(): void {
    // Until its lease would have ended, a seat can linger, or come back with a Redis that restarts.
    if (this.#isIdle && performance.now() - this.#seatedAt > this.#context.lease) this.#onIdle();
  }
}

/** The id goes as JSON, which has no newlines and keeps lone surrogates apart. */
function idOf({ id }: Seat): string {
  return JSON.stringify(id);
}
