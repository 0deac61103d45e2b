// Runs the suite on each runtime. Arguments narrow it: runtime names, and parts of test paths.
import { globSync } from "node:fs";
import process from "node:process";
import { IMPORT_MAP, step } from "./commands.ts";

const RUNNERS: Record<string, string[]> = {
  deno: ["test", "--allow-all", "--no-check", "--reporter=dot", ...IMPORT_MAP],
  bun: ["test", "--timeout=180000", "--only-failures"],
  node: ["--import", "./tests/support/node_hooks.ts", "--test", "--test-reporter=dot", "--test-timeout=300000"],
};

const words = process.argv.slice(2).filter((word) => !word.startsWith("--"));
const runtimes = words.filter((word) => word in RUNNERS);
const filters = words.filter((word) => !(word in RUNNERS));
const suite = ["services", "install"].find((name) => process.argv.includes(`--${name}`));
const files = globSync(suite ? `tests/**/*.${suite}.ts` : "tests/**/*_test.ts")
  .filter((file) => filters.length === 0 || filters.some((filter) => file.includes(filter)))
  .sort().map((file) => `./${file}`);
if (files.length === 0) throw new Error(`No test file matches ${filters.join(" or ")}`);

for (const runtime of runtimes.length > 0 ? runtimes : Object.keys(RUNNERS)) {
  step(runtime, ...RUNNERS[runtime]!, ...files);
}
