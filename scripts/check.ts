// Format, lint, types, documentation and its examples, and fitness for JSR.
import { globSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { IMPORT_MAP, step } from "./commands.ts";

const entries: string[] = Object.values(JSON.parse(readFileSync("deno.json", "utf8")).exports);

step("deno", "fmt", "--check");
step("deno", "lint");
step("node", "scripts/lint_examples.ts");
step("deno", "check", ...entries);
step("deno", "check", ...globSync("examples/*.ts"), "tests/kv/fencing_types.ts");
step("deno", "doc", "--lint", ...entries);
step("deno", "test", "--doc", "--allow-all", "--reporter=dot", ...IMPORT_MAP, "mod.ts", "src", "README.md", "docs");
step("deno", "publish", "--dry-run", "--allow-dirty", "--quiet");

// An example that ends the process is marked "ignore" for the test runner, and only has its types checked.
const folder = mkdtempSync("examples/.from-docs-");
for (const file of globSync(["README.md", "docs/*.md", "src/**/*.ts"])) {
  for (const { 1: code, index } of readFileSync(file, "utf8").matchAll(/```ts ignore\n(.*?)```/gs)) {
    writeFileSync(`${folder}/${file.replaceAll("/", "_")}_${index}.ts`, code!.replace(/^ +\*/gm, ""));
  }
}
step("deno", "check", ...globSync(`${folder}/*.ts`));
rmSync(folder, { recursive: true });
