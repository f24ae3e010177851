import type { Buffer } from "node:buffer";
import { randomId } from "../../util/random_id.ts";
import type { Seat } from "../broker.ts";
import type { Commands } from "./commands.ts";
import type { Layout } from "./layout.ts";
import { PRESENCE } from "./scripts.ts";

interface RoomSeats {
  /** By the name that each has in Redis. */
  readonly seats: Map<string, Seat>;
  /** Seats that have been asked for, and not yet granted. */
  readonly pending: Set<string>;
  /** Redis may hold other seats than these. */
  unsure: boolean;
}

/** This node's seats. What it holds here is the truth, and Redis is brought back to it. */
export class PresenceLeases {
  readonly #commands: Commands;
  readonly #layout: Layout;
  readonly #lease: string;
  readonly #node = randomId();
  readonly #rooms = new Map<string, RoomSeats>();
  #seatCount = 0;

  constructor(commands: Commands, layout: Layout, lease: number) {
    this.#commands = commands;
    this.#layout = layout;
    this.#lease = String(lease);
  }

  get rooms(): Iterable<string> {
    return this.#rooms.keys();
  }

  async enter(room: string, seat: Seat): Promise<(() => Promise<void>) | undefined> {
    const holding = this.#rooms.get(room) ??
      { seats: new Map(), pending: new Set(), unsure: false };
    this.#rooms.set(room, holding);
    const name = `${this.#node} ${this.#seatCount++}`;
    holding.pending.add(name);
    try {
      if (!await this.#run("join", room, "enter", describeSeat(name, seat))) return undefined;
      holding.seats.set(name, seat);
      return () => this.#exit(room, holding, name);
    } catch (error) {
      holding.unsure = true;
      throw error;
    } finally {
      holding.pending.delete(name);
      this.#tidy(room, holding);
    }
  }

  async members(room: string): Promise<Map<string, string>> {
    const fields = await this.#run<Buffer[]>("list members", room, "list", []);
    const members = new Map<string, string>();
    for (let i = 0; i < fields.length; i += 2) {
      const value = String(fields[i + 1]);
      members.set(JSON.parse(String(fields[i])), value.slice(value.indexOf(" ") + 1));
    }
    return members;
  }

  /** Extends the lease, clears dead nodes' seats, and resolves to the number of ids present. */
  async renew(room: string): Promise<number> {
    const holding = this.#rooms.get(room);
    const least = holding?.seats.size ?? 0;
    const most = least + (holding?.pending.size ?? 0);
    const [held, present] = await this.#run<number[]>("renew presence", room, "renew", []);
    if (holding?.unsure || held < least || held > most) await this.restore(room);
    return present;
  }

  /** Makes Redis agree with this node. It never fails: the next `renew` tries again. */
  async restore(room: string): Promise<void> {
    const holding = this.#rooms.get(room);
    const args = [
      ...Array.from(holding?.seats ?? [], ([name, seat]) => describeSeat(name, seat)),
      ...Array.from(holding?.pending ?? [], (name) => [name, "", "", "pending"]),
    ].flat();
    const taken = await this.#run<Buffer[]>("restore presence", room, "restore", args)
      .catch(() => undefined);
    if (!holding) return;
    holding.unsure = !taken;
    for (const name of taken ?? []) holding.seats.get(String(name))?.displaced();
    this.#tidy(room, holding);
  }

  async #exit(room: string, holding: RoomSeats, name: string): Promise<void> {
    holding.seats.delete(name);
    await this.#run("leave", room, "exit", [name]).catch(() => {
      // A room that was tidied meanwhile has no seats left to renew, so its lease just runs out.
      holding.unsure = true;
    });
    this.#tidy(room, holding);
  }

  #tidy(room: string, holding: RoomSeats): void {
    const idle = holding.seats.size === 0 && holding.pending.size === 0;
    if (idle && !holding.unsure && this.#rooms.get(room) === holding) this.#rooms.delete(room);
  }

  #run<T>(action: string, room: string, operation: string, args: string[]): Promise<T> {
    const channel = this.#layout.channel(room, "presence");
    const all = [operation, channel, this.#node, this.#lease, ...args];
    return this.#commands.run(action, PRESENCE, room, all);
  }
}

/** The id goes as JSON, which has no newlines and keeps lone surrogates apart. */
function describeSeat(name: string, { id, info, exclusive }: Seat): string[] {
  return [name, JSON.stringify(id), info, exclusive ? "exclusive" : "shared"];
}
