// Type-checks the examples in the README, the docs and the doc comments, runs those that are not marked "ignore", and
// compares what they print with the "Output:" block after them. Arguments narrow it to files with that in their path.
import { execFile } from "node:child_process";
import { copyFileSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import process from "node:process";
import { IMPORT_MAP, step } from "./commands.ts";
import { asModule, type CodeBlock, codeBlocksOf, isExample, PAGES, SOURCES } from "./markdown.ts";

const AT_ONCE = 2;
const TIME_LIMIT = 30_000;
const OUTPUT_HEADING = "Output:\n";
/** An example that needs a file to read finds these in its working directory. */
const SAMPLE_FILES = ["README.md", "LICENSE"];
const DENO_RUN = [
  "run",
  "--allow-all",
  `--config=${resolve("deno.json")}`,
  `--import-map=${resolve(IMPORT_MAP[1]!)}`,
];

interface Example {
  block: CodeBlock;
  /** Empty if the example has no "Output:" block. */
  statedOutput: string;
}

function fail(block: CodeBlock, message: string): void {
  console.error(`FAILED: ${block.file}:${block.line}: ${message}\n`);
  process.exitCode = 1;
}

function isOutput(block: CodeBlock): boolean {
  return block.label === "text" && block.code.startsWith(OUTPUT_HEADING);
}

function examplesOf(file: string): Example[] {
  const examples: Example[] = [];
  const blocks = codeBlocksOf(file);
  for (const [index, block] of blocks.entries()) {
    if (isExample(block)) {
      examples.push({ block, statedOutput: "" });
    } else if (/^(ts|typescript)\b/.test(block.label)) {
      fail(block, `the label "${block.label}" would leave this example unchecked. Use "ts" or "ts ignore".`);
    } else if (isOutput(block) && block.followsBlock && blocks[index - 1]!.label === "ts") {
      examples.at(-1)!.statedOutput = block.code.slice(OUTPUT_HEADING.length);
    } else if (isOutput(block)) {
      fail(block, 'nothing checks this "Output:" block, because it does not come directly after an example that runs.');
    }
  }
  return examples;
}

/** The formatter strips spaces at the ends of lines, and blank lines around a block, so those cannot be stated. */
function tidy(output: string): string {
  return output.replace(/ +$/gm, "").replace(/^\n+|\n+$/g, "");
}

function quote(output: string): string {
  return tidy(output).replace(/^/gm, "  | ");
}

/** Resolves to what is wrong with a run of the example, if anything. */
function problemOf(path: string, statedOutput: string, cwd: string): Promise<string | undefined> {
  const env = { ...process.env, NO_COLOR: "1" };
  const options = { cwd, env, timeout: TIME_LIMIT, killSignal: "SIGKILL" } as const;
  return new Promise((resolve) => {
    const child = execFile("deno", [...DENO_RUN, path], options, (error, stdout, stderr) => {
      if (error?.killed) resolve(`did not end within ${TIME_LIMIT} ms. It printed:\n${quote(stdout + stderr)}`);
      else if (error) resolve(`ended with ${error.signal ?? `exit code ${error.code}`}:\n${quote(stdout + stderr)}`);
      else if (tidy(stdout) === tidy(statedOutput)) resolve(undefined);
      else if (statedOutput === "") resolve(`has no "Output:" block directly after it, but printed:\n${quote(stdout)}`);
      else resolve(`printed:\n${quote(stdout)}\nbut its "Output:" block says:\n${quote(statedOutput)}`);
    });
    child.stdin?.end();
  });
}

async function run({ block, statedOutput }: Example, path: string): Promise<void> {
  const cwd = mkdtempSync(join(tmpdir(), "leasehold-example-"));
  try {
    for (const file of SAMPLE_FILES) copyFileSync(file, join(cwd, file));
    const problem = await problemOf(path, statedOutput, cwd);
    if (problem) fail(block, `the example ${problem}`);
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}

const filters = process.argv.slice(2);
const examples = [...PAGES, ...SOURCES]
  .filter((file) => filters.length === 0 || filters.some((filter) => file.includes(filter)))
  .flatMap(examplesOf);
if (examples.length === 0) throw new Error(`No file with an example matches ${filters.join(" or ")}`);

// The copies are inside the project, where "@leasehold/leasehold" and the packages in node_modules can be imported.
const folder = mkdtempSync(".examples-");
const pathOf = (example: Example) => resolve(folder, asModule(example.block).name);
try {
  for (const example of examples) writeFileSync(pathOf(example), asModule(example.block).source);
  step("deno", "check", "--quiet", ...IMPORT_MAP, ...examples.map(pathOf));

  const runnable = examples.filter(({ block }) => block.label === "ts");
  const queue = runnable.values();
  await Promise.all(Array.from({ length: AT_ONCE }, async () => {
    for (const example of queue) await run(example, pathOf(example));
  }));
  console.error(`Type-checked ${examples.length} examples, and ran ${runnable.length} of them`);
} finally {
  rmSync(folder, { recursive: true });
}
