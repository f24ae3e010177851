/** JSON-RPC libraries that know nothing of Hawser, on real sockets. */

import assert from "node:assert/strict";
import { App, broadcaster, channel, contract, Hub } from "@hawser/hawser";
import { z } from "npm:zod@4.6.7";
import { engines } from "../support/engines.ts";
import { needs } from "../support/needs.ts";
import { range } from "./support.ts";

const api = contract({
  calls: { sum: { input: z.array(z.number()), output: z.number() }, burst: {} },
  events: { tick: z.object({ n: z.number() }) },
  streams: { letters: { item: z.string() } },
});

interface Library {
  call(method: string, params: unknown[]): PromiseLike<unknown>;
  on(method: string, listener: (params: never) => void): void;
  close(): Promise<unknown>;
}

async function open(url: string) {
  const socket = new WebSocket(url);
  await new Promise((resolve) => socket.onopen = resolve);
  const closed = new Promise((resolve) => socket.addEventListener("close", resolve));
  return { socket, close: () => (socket.close(), closed) };
}

const libraries: Record<string, (url: string) => Promise<Library>> = {
  async "json-rpc-2.0"(url) {
    const rpc = await import("npm:json-rpc-2.0@1.8.1");
    const { socket, close } = await open(url);
    const client = new rpc.JSONRPCServerAndClient(
      new rpc.JSONRPCServer(),
      new rpc.JSONRPCClient((message) => socket.send(JSON.stringify(message))),
    );
    socket.onmessage = ({ data }) => client.receiveAndSend(JSON.parse(data));
    return {
      call: (method, params) => client.request(method, params),
      on: (method, listener) => client.addMethod(method, (params) => listener(params as never)),
      close,
    };
  },
  async "rpc-websockets"(url) {
    const { Client } = await import("npm:rpc-websockets@10.0.1");
    const client = new Client(url, { reconnect: false });
    await new Promise((resolve) => client.once("open", resolve));
    return {
      call: (method, params) => client.call(method, params),
      on: (method, listener) => client.on(method, (params) => listener(params as never)),
      close: () => new Promise((resolve) => client.once("close", resolve).close()),
    };
  },
  async "vscode-ws-jsonrpc"(url) {
    // It has no timers until one of its runtimes is loaded.
    await import("npm:vscode-jsonrpc@9.0.3/node");
    const rpc = await import("npm:vscode-ws-jsonrpc@4.0.2");
    const { socket, close } = await open(url);
    const client = rpc.createWebSocketConnection(rpc.toSocket(socket), new rpc.ConsoleLogger());
    client.listen();
    return {
      call: (method, params) => client.sendRequest(method, ...params),
      on: (method, listener) =>
        client.onNotification(method, (params) => listener(params as never)),
      close,
    };
  },
};

for (const engine of engines) {
  for (const [name, connect] of Object.entries(libraries)) {
    needs()(
      `${engine.name}: ${name} gets every event and item, and can send any list`,
      async () => {
        const room = new Hub().room("a");
        const app = new App().websocket(
          "/",
          channel(api, {
            open: (peer) => peer.join(room),
            calls: {
              sum: (numbers) => numbers.reduce((a, b) => a + b, 0),
              burst: (_, peer) =>
                Promise.all(
                  range(0, 100).map((n) => (n < 50
                    ? broadcaster(api, room).emit("tick", { n })
                    : peer.emit("tick", { n }))
                  ),
                ),
            },
            streams: { letters: () => ReadableStream.from([..."abc"]) },
          }),
        );
        await using server = await engine.serve(app);
        const client = await connect(`ws://127.0.0.1:${server.port}`);
        const heard: unknown[] = [];
        client.on("tick", ({ n }) => heard.push(n));
        client.on("rpc.item", ({ item }) => heard.push(item));
        await client.call("burst", []);
        await client.call("letters", []);
        const sums = await Promise.all(
          [[1, 2, 4], [5], []].map((list) => client.call("sum", list)),
        );
        await client.close();
        assert.deepEqual([heard, sums], [[...range(0, 100), ..."abc"], [7, 5, 0]]);
      },
    );
  }
}
