/** Steady publishing between two nodes, and the check of what their readers got. */

import assert from "node:assert/strict";
import { BrokerError, type Hub } from "../../../mod.ts";
import { joinWith } from "../../../src/rooms/room.ts";
import { eventually, type World } from "../../rooms/fixtures.ts";
import type { RedisServer } from "../../support/redis.ts";

const BURST = 3;
const GAP = -1;

interface Log {
  readonly name: string;
  /** The numbers of the publishes that resolved. */
  readonly accepted: Set<number>;
  /** What a member on each node got: numbers, and gaps. */
  readonly readers: number[][];
  sent: number;
}

/** Each room has a member on both nodes. One node publishes numbers to it, several at a time. */
export class Traffic implements AsyncDisposable {
  readonly rejections: string[] = [];
  readonly #hubs: Hub[];
  readonly #logs: Log[] = [];
  #loops: Promise<void>[] = [];
  #stopped = false;

  private constructor(hubs: Hub[]) {
    this.#hubs = hubs;
  }

  static async start(world: World, hubs: Hub[], rooms: number): Promise<Traffic> {
    const traffic = new Traffic(hubs);
    for (let i = 0; i < rooms; i++) {
      const log: Log = { name: `room-${i}`, accepted: new Set(), readers: [], sent: 0 };
      traffic.#logs.push(log);
      for (const [node, hub] of hubs.entries()) {
        const got: number[] = log.readers[node] = [];
        await joinWith(hub.room(log.name), (await world.socket()).ws, {
          start() {},
          message: ({ data }) => got.push(Number(data)),
          gap: () => got.push(GAP),
        });
        await hub.room("quiet").join((await world.socket()).ws, { id: `${log.name}@${node}` });
      }
    }
    traffic.#loops = traffic.#logs.map((log, i) => traffic.#publish(hubs[i % hubs.length], log));
    await traffic.flowing();
    return traffic;
  }

  get gaps(): number {
    return this.#logs.flatMap(({ readers }) => readers.flat()).filter((got) => got === GAP).length;
  }

  /** Resolves when every reader has got a message that was published after this call. */
  async flowing(): Promise<void> {
    const marks = this.#logs.map(({ sent }) => sent);
    await eventually(() => {
      for (const [i, { name, readers }] of this.#logs.entries()) {
        for (const got of readers) assert.ok(got.at(-1)! >= marks[i], `${name} stands still`);
      }
    });
  }

  /**
   * Stops, and checks that nothing was doubled or reordered, that each accepted publish came or has
   * a gap in its place, and that presence and `sendTo` are right. Returns the number of gaps.
   */
  async verify(): Promise<number> {
    await this.flowing();
    await this[Symbol.asyncDispose]();
    for (const { name, accepted, readers } of this.#logs) {
      for (const [node, got] of readers.entries()) {
        await eventually(() => assert.ok(got.at(-1)! >= Math.max(...accepted), name));
        let last = -1;
        for (const [i, number] of got.entries()) {
          if (number === GAP) continue;
          assert.ok(number > last, `${name} got ${number} after ${last}`);
          while (++last < number) {
            assert.ok(got[i - 1] === GAP || !accepted.has(last), `${name} lost ${last} in silence`);
          }
        }
        const other = this.#hubs.at(node - 1)!;
        await eventually(async () => assert.ok(await other.sendTo(`${name}@${node}`, "x"), name));
      }
      await eventually(async () => {
        assert.equal((await this.#hubs[0].room(name).members()).length, readers.length);
      });
    }
    return this.gaps;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#stopped = true;
    await Promise.all(this.#loops);
  }

  async #publish(hub: Hub, log: Log): Promise<void> {
    const pending = new Set<Promise<unknown>>();
    while (!this.#stopped) {
      for (let i = 0; i < BURST; i++) {
        const number = log.sent++;
        const publish = hub.room(log.name).publish(String(number)).then(
          () => log.accepted.add(number),
          (error) => {
            assert.ok(error instanceof BrokerError, error);
            this.rejections.push(error.message);
          },
        ).finally(() => pending.delete(publish));
        pending.add(publish);
      }
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
    await Promise.all(pending);
  }
}

/** Has `server`, which holds room "r", run a publish and cut the connection before it replies. */
export async function assertRunsOnce(hub: Hub, server: RedisServer): Promise<void> {
  const blocked = (count: number) =>
    eventually(async () => {
      assert.match(await server.command("INFO", "clients"), RegExp(`blocked_clients:${count}`));
    });
  const room = hub.room("r");
  await room.publish("1");
  await server.command("CLIENT", "PAUSE", 30_000, "WRITE");
  const lost = assert.rejects(room.publish("2"), BrokerError);
  await blocked(1);
  // Redis runs what the pause held back in order, and only then writes the replies.
  const cut = server.commands(["DEL", "{room:r}"], ["CLIENT", "KILL", "TYPE", "normal"]);
  await blocked(2);
  await server.command("CLIENT", "UNPAUSE").catch(() => {});
  await Promise.all([lost, cut]);
  assert.equal((await eventually(() => room.publish("3"))).offset, 3);
}
