import assert from "node:assert/strict";
import { needs } from "../support/needs.ts";
import { commandOf, ROOT } from "../support/program.ts";

needs()("examples: the table lists each one, with the command that its header states", () => {
  const table = Deno.readTextFileSync(`${ROOT}examples/README.md`);
  const examples = [...Deno.readDirSync(`${ROOT}examples`)]
    .filter(({ name }) => name !== "common")
    .map(({ name, isDirectory }) => isDirectory ? `${name}/main.ts` : name)
    .filter((name) => name.endsWith(".ts") && name !== "run.ts");
  const listed = (name: string) =>
    [commandOf(name), `deno task ${name.split("/")[0]}`].some((it) => table.includes(`\`${it}\``));
  assert.ok(examples.includes("echo.ts"));
  assert.deepEqual(examples.filter((name) => !listed(name)), []);
});
