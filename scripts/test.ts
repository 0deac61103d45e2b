// Runs the suite on each runtime, side by side, and ends with one count. Arguments narrow it: runtime names, and parts
// of test paths. --slow, --services and --install pick the other suites.
import { spawn } from "node:child_process";
import { globSync } from "node:fs";
import process from "node:process";
import { IMPORT_MAP } from "./commands.ts";

interface Runner {
  args: string[];
  /** Find the counts in what it prints. */
  passed: RegExp;
  failed: RegExp;
}

const RUNNERS: Record<string, Runner> = {
  deno: {
    args: ["test", "--allow-all", "--no-check", "--reporter=dot", ...IMPORT_MAP],
    passed: /\| (\d+) passed/g,
    failed: /\| (\d+) failed/g,
  },
  bun: {
    args: ["test", "--timeout=180000", "--only-failures"],
    passed: /^ *(\d+) pass$/gm,
    failed: /^ *(\d+) fail$/gm,
  },
  node: {
    args: ["--import", "./tests/support/node_hooks.ts", "--test", "--test-reporter=spec", "--test-timeout=300000"],
    passed: /^ℹ pass (\d+)$/gm,
    failed: /^ℹ (?:fail|cancelled) (\d+)$/gm,
  },
};

const words = process.argv.slice(2).filter((word) => !word.startsWith("--"));
const named = words.filter((word) => word in RUNNERS);
const filters = words.filter((word) => !(word in RUNNERS));
const suite = ["slow", "services", "install"].find((name) => process.argv.includes(`--${name}`));
const files = globSync(suite ? `tests/**/*.${suite}.ts` : "tests/**/*_test.ts")
  .filter((file) => filters.length === 0 || filters.some((filter) => file.includes(filter)))
  .sort().map((file) => `./${file}`);
if (files.length === 0) throw new Error(`No test file matches ${filters.join(" or ")}`);

// The tests start hundreds of programs, and without the cache Node strips the package's types anew for each.
const cache = process.env.NODE_V8_COVERAGE ? {} : { NODE_COMPILE_CACHE: `${process.cwd()}/node_modules/.cache/node` };
const total = { passed: 0, failed: 0 };

async function run(runtime: string): Promise<void> {
  const runner = RUNNERS[runtime]!;
  const since = performance.now();
  const child = spawn(runtime, [...runner.args, ...files], {
    env: { ...process.env, ...cache, NO_COLOR: "1" },
    stdio: ["ignore", "pipe", "pipe"],
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding("utf8").on("data", (text) => output += text);
  const status = await new Promise((resolve) => child.on("error", (error) => output += error).on("close", resolve));
  const count = (pattern: RegExp) => [...output.matchAll(pattern)].reduce((sum, [, n]) => sum + Number(n), 0);
  const passed = count(runner.passed);
  // A runner that dies, or finds nothing to run, has failed too.
  const failed = count(runner.failed) || Number(status !== 0 || passed === 0);
  if (failed > 0) console.log(output.replace(/^(\.|✔ .*)\n/gm, ""));
  console.log(`On ${runtime}, in ${Math.round((performance.now() - since) / 1000)} s: ${passed} ok, ${failed} not`);
  total.passed += passed;
  total.failed += failed;
}

const runtimes = named.length > 0 ? named : Object.keys(RUNNERS);
console.log(`Running ${files.length} files on ${runtimes.join(", ")}`);
// The other suites put load on real servers, and would disturb each other.
if (suite) { for (const runtime of runtimes) await run(runtime); }
else await Promise.all(runtimes.map(run));
console.log(`${total.passed} passed, ${total.failed} failed`);
process.exitCode = total.failed > 0 ? 1 : 0;
