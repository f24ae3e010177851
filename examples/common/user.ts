import { createHash } from "node:crypto";
import { dependency, queryParam } from "@hawser/hawser";
import { z } from "npm:zod@4.6.7";

/** There are no accounts. Anyone may take a name, but an id is made from a secret of the page's. */
export const user = dependency({
  deps: {
    name: queryParam("name", z.string().trim().min(1).max(24).default("guest")),
    secret: queryParam("secret", z.string().default(() => crypto.randomUUID())),
  },
}, (_conn, { name, secret }) => {
  return { id: createHash("sha256").update(secret).digest("hex").slice(0, 24), name };
});
