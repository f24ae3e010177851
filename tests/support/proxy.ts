/** A TCP proxy on loopback that a test can cut, slow, stall and blackhole. */

import net from "node:net";
import { once } from "node:events";

interface Link {
  readonly sockets: readonly [client: net.Socket, server: net.Socket];
  /** Nothing crosses, not even the news that one side has gone. */
  swallowing: boolean;
  stalled?: boolean;
}

/** The time between the pieces that a slow link passes on. */
const DRIP = 10;

export class Proxy implements AsyncDisposable {
  /** The ports that new connections go to, in turn. */
  targets: number[];
  /** How many connections have come in, refused ones included. */
  accepted = 0;
  /** Bytes a second, in each direction of each connection. */
  rate = Infinity;
  #mode: "up" | "down" | "swallowing" = "up";
  readonly #links = new Set<Link>();
  readonly #closing = new Set<Promise<unknown>>();
  readonly #server = net.createServer({ noDelay: true }, (client) => this.#accept(client));

  private constructor(targets: number[]) {
    this.targets = targets;
  }

  static async start(...targets: number[]): Promise<Proxy> {
    const proxy = new Proxy(targets);
    await once(proxy.#server.listen(0, "127.0.0.1"), "listening");
    return proxy;
  }

  get port(): number {
    return (this.#server.address() as net.AddressInfo).port;
  }

  /** Drops every connection, with whatever was on its way. New ones are let through. */
  cut(): void {
    for (const link of this.#links) this.#drop(link);
  }

  /** Drops every connection, and every new one until `restore`. */
  down(): void {
    this.#mode = "down";
    this.cut();
  }

  /** Drops the client's side of every connection, and tells the server nothing. */
  halfOpen(): void {
    for (const link of this.#links) {
      link.swallowing = true;
      link.sockets[0].destroy();
    }
  }

  /** Holds the bytes of the present connections back until `restore`. None is lost. */
  stall(): void {
    for (const link of this.#links) {
      link.stalled = true;
      for (const socket of link.sockets) socket.pause();
    }
  }

  /** Swallows the bytes of the present connections for good, and of new ones until `restore`. */
  blackhole(): void {
    this.#mode = "swallowing";
    for (const link of this.#links) link.swallowing = true;
  }

  restore(): void {
    this.#mode = "up";
    for (const link of this.#links) {
      link.stalled = false;
      for (const socket of link.sockets) socket.resume();
    }
  }

  /** Resolves when the next connection comes in. */
  async nextConnection(): Promise<void> {
    await once(this.#server, "connection");
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.down();
    await Promise.all([...this.#closing, new Promise((resolve) => this.#server.close(resolve))]);
  }

  #accept(client: net.Socket): void {
    const port = this.targets[this.accepted++ % this.targets.length];
    this.#track(client);
    if (this.#mode === "down") return void client.destroy();
    const server = this.#track(net.connect({ port, host: "127.0.0.1", noDelay: true }));
    const link: Link = { sockets: [client, server], swallowing: this.#mode === "swallowing" };
    this.#links.add(link);
    for (const [from, to] of [[client, server], [server, client]]) {
      this.#forward(link, from, to);
    }
  }

  #forward(link: Link, from: net.Socket, to: net.Socket): void {
    // What a slow link has yet to pass on. It stands for the kernel's buffers, so the sender is not held back.
    const held: Uint8Array[] = [];
    let timer: ReturnType<typeof setTimeout> | undefined;
    let at = 0;
    const drip = () => {
      // By the clock, so that the rate holds on a busy machine.
      const elapsed = performance.now() - at;
      at += elapsed;
      let budget = link.stalled ? 0 : Math.ceil(this.rate * Math.max(elapsed, 1) / 1000);
      while (held.length && budget > 0) {
        const chunk = held.shift()!;
        if (chunk.length > budget) held.unshift(chunk.subarray(budget));
        if (!link.swallowing) to.write(chunk.subarray(0, budget));
        budget -= chunk.length;
      }
      timer = held.length ? setTimeout(drip, DRIP) : undefined;
      if (!timer && from.destroyed && !link.swallowing) to.end();
    };
    from.on("data", (chunk: Uint8Array) => {
      if (link.swallowing || to.destroyed) return;
      if (this.rate === Infinity && !timer) return void to.write(chunk);
      held.push(chunk);
      if (!timer) at = performance.now();
      timer ??= setTimeout(drip, DRIP);
    });
    to.on("close", () => clearTimeout(timer));
    from.on("close", () => {
      if (to.destroyed) this.#links.delete(link);
      else if (!link.swallowing && !timer) to.end();
    });
  }

  #track(socket: net.Socket): net.Socket {
    // A reset is what this proxy is for; the close that follows is handled.
    socket.on("error", () => {});
    const closed = new Promise((resolve) => socket.on("close", resolve));
    this.#closing.add(closed);
    closed.then(() => this.#closing.delete(closed));
    return socket;
  }

  #drop(link: Link): void {
    for (const socket of link.sockets) socket.destroy();
    this.#links.delete(link);
  }
}
