// Runs the suite on each runtime, side by side, and ends with one count. Arguments narrow it: runtime names, parts
// of test paths, and --title=REGEXP. --slow, --services and --install pick the other suites.
import { spawn } from "node:child_process";
import { globSync } from "node:fs";
import { availableParallelism } from "node:os";
import process from "node:process";
import { IMPORT_MAP } from "./commands.ts";

interface Runner {
  args: string[];
  /** The argument that selects tests by their titles. */
  titled(pattern: string): string;
  /** Find the final counts in what it prints. */
  passed: RegExp;
  failed: RegExp;
  /** Find the line that it prints as soon as one test has passed, or failed. */
  onePassed: RegExp;
  oneFailed: RegExp;
}

const PROGRESS_INTERVAL = 10_000;
/** Bun heads the results of each file with its path. This finds a heading with nothing under it. */
const BARE_FILE_HEADING = /^tests\/\S+:\n\n/gm;

const RUNNERS: Record<string, Runner> = {
  deno: {
    args: ["test", "--allow-all", "--no-check", "--reporter=dot", ...IMPORT_MAP],
    titled: (pattern) => `--filter=/${pattern}/`,
    passed: /\| (\d+) passed/g,
    failed: /\| (\d+) failed/g,
    onePassed: /^\.\n/gm,
    oneFailed: /^!\n/gm,
  },
  bun: {
    args: ["test", "--timeout=180000"],
    titled: (pattern) => `--test-name-pattern=${pattern}`,
    passed: /^ *(\d+) pass$/gm,
    failed: /^ *(\d+) fail$/gm,
    onePassed: /^\(pass\) .*\n/gm,
    oneFailed: /^\(fail\) .*\n/gm,
  },
  node: {
    args: ["--import", "./tests/support/node_hooks.ts", "--test", "--test-reporter=spec", "--test-timeout=300000"],
    titled: (pattern) => `--test-name-pattern=${pattern}`,
    passed: /^ℹ pass (\d+)$/gm,
    failed: /^ℹ (?:fail|cancelled) (\d+)$/gm,
    onePassed: /^ *✔ .*\n/gm,
    oneFailed: /^ *✖ .*\n/gm,
  },
};

const words = process.argv.slice(2).filter((word) => !word.startsWith("--"));
const named = words.filter((word) => word in RUNNERS);
const filters = words.filter((word) => !(word in RUNNERS));
const title = process.argv.find((word) => word.startsWith("--title="))?.slice("--title=".length);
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
  const seconds = () => Math.round((performance.now() - since) / 1000);
  const selection = title === undefined ? [] : [runner.titled(title)];
  // Node leaves one core unused, which on a small machine is half of them.
  const mayUseEveryCore = runtime === "node" && !suite && runtimes.length === 1;
  const concurrency = mayUseEveryCore ? [`--test-concurrency=${availableParallelism()}`] : [];
  const child = spawn(runtime, [...runner.args, ...concurrency, ...selection, ...files], {
    env: { ...process.env, ...cache, NO_COLOR: "1" },
    stdio: ["ignore", "pipe", "pipe"],
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding("utf8").on("data", (text) => output += text);
  const lines = (pattern: RegExp) => output.match(pattern)?.length ?? 0;
  const progress = setInterval(() => {
    console.log(`  ${runtime}, ${seconds()} s so far: ${lines(runner.onePassed)} ok, ${lines(runner.oneFailed)} not`);
  }, PROGRESS_INTERVAL);
  const status = await new Promise((resolve) => child.on("error", (error) => output += error).on("close", resolve));
  clearInterval(progress);
  const count = (pattern: RegExp) => [...output.matchAll(pattern)].reduce((sum, [, n]) => sum + Number(n), 0);
  const passed = count(runner.passed);
  // A runner that dies, or finds nothing to run, has failed too.
  const failed = count(runner.failed) || Number(status !== 0 || passed === 0);
  if (failed > 0) console.log(output.replace(runner.onePassed, "").replace(BARE_FILE_HEADING, ""));
  console.log(`On ${runtime}, in ${seconds()} s: ${passed} ok, ${failed} not`);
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
