// Runs the benchmarks on each runtime and prints tables. Arguments narrow it: runtime and benchmark names.
// With --write, the tables replace those in docs/benchmarks.md. With --check, a figure beyond its floor fails the run.
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import process from "node:process";

const RUNTIMES: Record<string, string[]> = {
  Deno: ["run", "--allow-all", "--v8-flags=--expose-gc"],
  Bun: [],
  Node: ["--expose-gc"],
};
const PAGE = "docs/benchmarks.md";

const words = process.argv.slice(2);
const write = words.includes("--write");
const check = words.includes("--check");
const benchmarks = readdirSync("bench").filter((file) => file.endsWith(".bench.ts")).map((file) => file.split(".")[0]!);
const known = [...benchmarks, ...Object.keys(RUNTIMES).map((name) => name.toLowerCase()), "--write", "--check"];
for (const word of words) if (!known.includes(word)) throw new Error(`"${word}" is not one of ${known.join(", ")}`);

const brokenFloors: string[] = [];

function chosen(names: string[]): string[] {
  const named = names.filter((name) => words.includes(name.toLowerCase()));
  return named.length > 0 ? named : names;
}

function measure(benchmark: string, runtimes: string[]): string {
  const rows: Record<string, Record<string, string>> = {};
  for (const runtime of runtimes) {
    console.error(`${benchmark} on ${runtime}...`);
    const args = [...RUNTIMES[runtime]!, `bench/${benchmark}.bench.ts`, ...write ? ["--write"] : []];
    const { stdout, status } = spawnSync(runtime.toLowerCase(), args, {
      encoding: "utf8",
      stdio: ["ignore", "pipe", 2],
    });
    if (status !== 0) process.exitCode = 1;
    for (const line of stdout.split("\n").filter(Boolean)) {
      const { label, text, brokenFloor } = JSON.parse(line);
      if (brokenFloor) brokenFloors.push(`${runtime}: ${label}: ${text}, and it should be ${brokenFloor}`);
      (rows[label] ??= {})[runtime] = text;
    }
  }
  runtimes = runtimes.filter((name) => Object.values(rows).some((cells) => name in cells));
  return [
    [`\`npm run bench -- ${benchmark}\``, ...runtimes],
    ["---", ...runtimes.map(() => "--:")],
    ...Object.entries(rows).map(([label, cells]) => [label, ...runtimes.map((name) => cells[name] ?? "not run")]),
  ].map((cells) => `| ${cells.join(" | ")} |\n`).join("");
}

for (const benchmark of chosen(benchmarks)) {
  const text = measure(benchmark, chosen(Object.keys(RUNTIMES)));
  console.log(text);
  if (!write) continue;
  const [before, , after] = readFileSync(PAGE, "utf8").split(`<!-- ${benchmark} -->`);
  if (after === undefined) throw new Error(`${PAGE} has no pair of <!-- ${benchmark} --> marks`);
  writeFileSync(PAGE, [before, `\n\n${text}\n`, after].join(`<!-- ${benchmark} -->`));
  spawnSync("deno", ["fmt", "--quiet", PAGE]);
}

if (check) {
  console.log(brokenFloors.length === 0 ? "Every floor holds." : brokenFloors.join("\n"));
  if (brokenFloors.length > 0) process.exitCode = 1;
}
