// Format, lint, types, documentation with its examples and links, and fitness for JSR.
import { globSync, readFileSync } from "node:fs";
import { step } from "./commands.ts";

const entries: string[] = Object.values(JSON.parse(readFileSync("deno.json", "utf8")).exports);

step("deno", "fmt", "--check");
step("deno", "lint");
step("node", "scripts/lint_examples.ts");
step("deno", "check", ...entries);
step("deno", "check", ...globSync("examples/*.ts"), "tests/kv/fencing_types.ts");
// Users compile against the declarations in dist/, and with stricter settings than the source has.
step("node", "scripts/build.mjs");
step("tsc", "--project", "tests/types/tsconfig.check.json");
step("deno", "doc", "--lint", ...entries);
step("node", "scripts/check_examples.ts");
step("node", "scripts/check_links.ts");
step("node", "scripts/check_jsr_bundle.ts");
