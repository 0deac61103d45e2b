// Compiles the source to JavaScript and declarations in dist/, for npm. Plain JavaScript, since it runs on Node 20.
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import process from "node:process";

rmSync("dist", { recursive: true, force: true });
const { status } = spawnSync("tsc --project scripts/tsconfig.build.json", { shell: true, stdio: ["ignore", 2, 2] });
if (status !== 0) process.exit(status ?? 1);

// tsc leaves ".ts" in the declarations' imports. The reference spares users a "lib" setting for the dispose symbols.
for (const file of readdirSync("dist", { recursive: true }).filter((file) => file.endsWith(".d.ts"))) {
  const text = readFileSync(`dist/${file}`, "utf8").replace(/(["']\.[^"']*)\.ts(["'])/g, "$1.js$2");
  writeFileSync(
    `dist/${file}`,
    (file.endsWith("mod.d.ts") ? '/// <reference lib="esnext.disposable" />\n' : "") + text,
  );
}
