// Format, lint, types, documentation and its examples, and fitness for JSR.
import { globSync, readFileSync } from "node:fs";
import { IMPORT_MAP, step } from "./commands.ts";

const entries: string[] = Object.values(JSON.parse(readFileSync("deno.json", "utf8")).exports);

step("deno", "fmt", "--check");
step("deno", "lint");
step("deno", "check", ...entries);
step("deno", "check", ...globSync("examples/*.ts"));
step("deno", "doc", "--lint", ...entries);
step("deno", "test", "--doc", "--allow-all", "--reporter=dot", ...IMPORT_MAP, "mod.ts", "src", "README.md", "docs");
step("deno", "publish", "--dry-run", "--allow-dirty", "--quiet");
