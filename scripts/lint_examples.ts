// Runs the package's own lint rules on its examples: those in examples/, in the docs and in doc comments.
// `deno lint` does not look into code blocks, and two of the rules know leasehold only by its name. So this lints copies
// that import by that name. A copy is named after its original, and has the same line numbers.
import { globSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { step } from "./commands.ts";
import { asModule, codeBlocksOf, isExample, PAGES, SOURCES } from "./markdown.ts";

const { name, exports } = JSON.parse(readFileSync("deno.json", "utf8"));
const folder = mkdtempSync(join(tmpdir(), "leasehold-examples-"));

function writeCopy(label: string, code: string): void {
  writeFileSync(join(folder, `${label.replaceAll("/", "_")}.ts`), code);
}

function importByName(file: string): string {
  let code = readFileSync(file, "utf8");
  for (const [entry, path] of Object.entries(exports)) {
    code = code.replaceAll(`".${path}"`, `"${entry.replace(".", name)}"`);
  }
  if (code.includes('from "../')) throw new Error(`Cannot lint ${file}: it imports a file that is not an entry`);
  return code;
}

try {
  for (const file of globSync("examples/*.ts")) writeCopy(file, importByName(file));

  for (const block of [...PAGES, ...SOURCES].flatMap(codeBlocksOf).filter(isExample)) {
    const copy = asModule(block);
    writeFileSync(join(folder, copy.name), copy.source);
  }

  // An unused ignore comment fails too, so the examples that are wrong on purpose prove that each rule is at work.
  const lint = { plugins: [resolve("src/lint/mod.ts")], rules: { tags: [], include: ["ban-unused-ignore"] } };
  writeFileSync(join(folder, "deno.json"), JSON.stringify({ lint }));
  step("deno", "lint", "--config", join(folder, "deno.json"), folder);
} finally {
  rmSync(folder, { recursive: true });
}
