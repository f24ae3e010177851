import type { Schema } from "../contract/schema.ts";
import { STREAM } from "../contract/wire.ts";
import { InOrder } from "../util/in_order.ts";
import { Loop } from "./loop.ts";
import type { Requests } from "./requests.ts";
import { accept, validateAll } from "./validate.ts";

/** Opens a stream now. The server's window bounds what waits here for the loop. */
export function openStream(
  requests: Requests,
  params: { name: string; input: unknown; cursor?: string },
  schema: Schema | undefined,
  signal: AbortSignal | undefined,
): AsyncIterableIterator<unknown> {
  const controller = new AbortController();
  const loop = new Loop(() => controller.abort()).until(signal, true);
  const order = new InOrder();
  requests.subscribe({
    method: STREAM,
    params,
    signal: controller.signal,
    // A new connection has a new window, so the loop must first have taken the last one's items.
    interrupted: (resumable) =>
      resumable && order.run(0, () =>
        new Promise<boolean>((resolve) => {
          const last = loop.buffer.pop();
          if (last) loop.push({ data: last.data, taken: resolve });
          else resolve(true);
        })),
    receive({ items, cursor = params.cursor }, ack) {
      params.cursor = cursor;
      order.run(validateAll(schema, items), (results) => {
        try {
          results.forEach((checked, i) => {
            const taken = i === items.length - 1 ? ack : undefined;
            loop.push({ data: accept(params.name, checked), taken });
          });
        } catch (error) {
          loop.end(error);
          controller.abort();
        }
      });
    },
  }).then(() => order.run(0, () => loop.end()), (error) => order.run(0, () => loop.end(error)));
  return loop;
}
