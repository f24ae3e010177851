import { contract } from "@hawser/hawser/client";
import { z } from "npm:zod@4.6.7";

/** As fractions of the board, so that it means the same on any screen. */
const point = z.object({ x: z.number().min(0).max(1), y: z.number().min(0).max(1) });

export const board = contract({
  calls: { move: { input: point } },
  events: { you: z.string() },
  maps: { cursors: { value: point }, people: { value: z.object({ name: z.string() }) } },
});
