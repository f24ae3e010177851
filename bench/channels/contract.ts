import { contract } from "@hawser/hawser/client";
import { z } from "npm:zod@4.6.7";

const line = z.object({ name: z.string(), text: z.string() });
const lines = line.extend({ count: z.number() });

export const bench = contract({
  calls: {
    echo: { input: line, output: line },
    burst: { input: lines },
    change: { input: lines },
  },
  events: { said: line },
  streams: { lines: { input: lines, item: line, resume: true } },
  maps: { latest: { value: line } },
});
