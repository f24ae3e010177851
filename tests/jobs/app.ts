/** One node of the app that the end-to-end tests of jobs and maps talk to. */

import { App, channel, contract, type Hub, type JobFunction } from "../../mod.ts";
import { z } from "npm:zod@4.6.7";

export const api = contract({
  calls: {
    set: { input: z.object({ key: z.string(), value: z.number(), owned: z.boolean() }) },
    delete: { input: z.string(), output: z.boolean() },
  },
  streams: { count: { item: z.number(), resume: true } },
  maps: { numbers: { value: z.number() } },
});

export function createApp(hub: Hub, fn: JobFunction<number>): App {
  const [job, map] = [hub.job<number>("j"), hub.map<number>("m")];
  const handler = channel(api, {
    calls: {
      set: ({ key, value, owned }, { ws }) =>
        map.set(key, value, { owner: owned ? ws : undefined }),
      delete: (key) => map.delete(key),
    },
    streams: {
      async *count(_input, _peer, _deps, { cursor, signal }) {
        if (!cursor) await job.start(fn);
        yield* job.follow({ cursor, signal });
      },
    },
    maps: { numbers: () => map },
  });
  return new App().websocket("/", handler);
}
