import { contract } from "@hawser/hawser/client";
import { z } from "npm:zod@4.6.7";

export const chat = contract({
  calls: {
    say: {
      input: z.object({
        text: z.string().trim().min(1).max(500),
        /** The id of the only person who is to read it. */
        to: z.string().max(64).optional(),
        /** Saying the same key again says nothing, so a retry is safe. */
        key: z.string().max(64).optional(),
      }),
      output: z.object({ id: z.string() }),
    },
  },
  events: {
    said: z.object({
      id: z.string(),
      from: z.string(),
      name: z.string(),
      text: z.string(),
      at: z.number(),
      to: z.object({ id: z.string(), name: z.string() }).optional(),
    }),
    /** The id that the server knows this client by. */
    you: z.string(),
  },
  maps: { people: { value: z.object({ name: z.string() }) } },
});
