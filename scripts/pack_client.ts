/**
 * Makes the npm tarball of `@hawser/client` from the source of `@hawser/hawser/client`:
 * `deno task pack:client [folder]`. It needs npm, and prints the tarball's path.
 *
 * `deno pack` cannot set the language level, the manifest's fields or a `lib` reference, so
 * TypeScript compiles it. That also proves that the client needs no types of Deno or Node.
 */

import { cpSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import ts from "npm:typescript@5.9.3";
import config from "../deno.json" with { type: "json" };

const ROOT = fileURLToPath(new URL("../", import.meta.url));

/** A page's `lib` may stop at ES2022, and the client's types name `Symbol.asyncDispose`. */
const REFERENCE = '/// <reference lib="esnext.disposable" />\n';

function compile(outDir: string): void {
  const program = ts.createProgram([join(ROOT, config.exports["./client"])], {
    strict: true,
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.ESNext,
    moduleResolution: ts.ModuleResolutionKind.Bundler,
    lib: ["lib.esnext.d.ts", "lib.dom.d.ts", "lib.dom.iterable.d.ts"],
    types: [],
    skipLibCheck: true,
    declaration: true,
    rewriteRelativeImportExtensions: true,
    rootDir: join(ROOT, "src"),
    outDir,
  });
  const errors = ts.getPreEmitDiagnostics(program);
  if (errors.length > 0) throw new Error(ts.formatDiagnostics(errors, ts.createCompilerHost({})));
  program.emit(undefined, (path, text) => {
    if (path.endsWith(".d.ts")) {
      // TypeScript rewrites extensions in code, but not in declarations.
      text = text.replace(/((?:from |import\()"\.[^"]+)\.ts"/g, '$1.js"');
      if (/dispos/i.test(text)) text = REFERENCE + text;
    }
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
  });
}

function manifest(): object {
  const entry = { types: "./client/mod.d.ts", default: "./client/mod.js" };
  // npm accepts a workflow's provenance only if the manifest names the workflow's repository.
  const [server, repository] = ["GITHUB_SERVER_URL", "GITHUB_REPOSITORY"].map((name) =>
    Deno.env.get(name)
  );
  return {
    name: "@hawser/client",
    version: config.version,
    description: "A typed, reconnecting WebSocket client for Hawser's channels",
    license: config.license,
    repository: repository && { type: "git", url: `git+${server}/${repository}.git` },
    type: "module",
    sideEffects: false,
    main: entry.default,
    types: entry.types,
    exports: { ".": entry, "./package.json": "./package.json" },
    publishConfig: { access: "public" },
  };
}

const destination = resolve(Deno.env.get("INIT_CWD") ?? ".", Deno.args[0] ?? ".");
const stage = Deno.makeTempDirSync({ prefix: "hawser-client-" });
try {
  compile(stage);
  writeFileSync(join(stage, "package.json"), JSON.stringify(manifest(), null, 2) + "\n");
  cpSync(join(ROOT, "LICENSE"), join(stage, "LICENSE"));
  cpSync(join(ROOT, "scripts/client_readme.md"), join(stage, "README.md"));
  mkdirSync(destination, { recursive: true });
  const { success, stdout } = new Deno.Command("npm", {
    args: ["pack", "--loglevel=error", "--pack-destination", destination],
    cwd: stage,
    stderr: "inherit",
  }).outputSync();
  if (!success) throw new Error("Cannot make the tarball: npm pack failed");
  console.log(join(destination, new TextDecoder().decode(stdout).trim()));
} finally {
  Deno.removeSync(stage, { recursive: true });
}
