import { contract } from "@hawser/hawser/client";
import { z } from "npm:zod@4.6.7";

export const assistant = contract({
  calls: {
    ask: { input: z.string().trim().min(1).max(500), output: z.uuid() },
    stop: { input: z.uuid() },
  },
  maps: { questions: { value: z.object({ prompt: z.string(), at: z.number() }) } },
  streams: { answer: { input: z.uuid(), item: z.string(), resume: true } },
});
