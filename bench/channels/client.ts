import { connect } from "@hawser/hawser/client";
import { bench } from "./contract.ts";
import { drive } from "./drive.mjs";

/** With this argument a burst is that many writes to a map, in place of a room's events. */
const watching = Deno.args[1] === "map";

await drive((url: string, onEvent: (line: unknown) => void) => {
  const client = connect(url, bench);
  client.on("said", onEvent);
  let known: ReadonlyMap<string, unknown> = new Map();
  if (watching) {
    client.watch("latest").subscribe(({ entries }) => {
      for (const [key, line] of entries) if (known.get(key) !== line) onEvent(line);
      known = entries;
    });
  }
  async function stream(input: never): Promise<void> {
    for await (const line of client.stream("lines", input)) onEvent(line);
  }
  return (name: "echo" | "burst" | "lines", input: never) =>
    name === "lines"
      ? stream(input)
      : client.call(watching && name === "burst" ? "change" : name, input);
});
