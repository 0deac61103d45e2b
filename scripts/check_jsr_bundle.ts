// Checks that JSR would accept the package, and that a bundler can drop the unused parts of what JSR serves to npm.
//
// JSR writes its own package.json, with no "sideEffects", so src/package.json has that field for the files below it.
import { transformSync } from "esbuild";
import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { stripVTControlCharacters } from "node:util";
import { bundleSize } from "../bench/bundle.ts";

/** In bytes, minified and gzipped. */
const MAX_SIZE = 3000;

/** Also fails if JSR would refuse the package. */
function publishedFiles(): string[] {
  const { status, stderr, error } = spawnSync("deno", ["publish", "--dry-run", "--allow-dirty"], { encoding: "utf8" });
  if (status !== 0) throw new Error(`Cannot list the files that JSR would publish: ${error?.message ?? stderr}`);
  const lines = stripVTControlCharacters(stderr).matchAll(/^ +(file:\S+) \(/gm);
  return [...lines].map(([, url]) => relative(".", fileURLToPath(url!)));
}

/** Imitates JSR's tarball: each TypeScript file becomes one of JavaScript, and the other files are copied. */
function installAsFromJsr(folder: string): void {
  for (const file of publishedFiles()) {
    const target = join(folder, file.replace(/\.ts$/, ".js"));
    const text = readFileSync(file, "utf8");
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, file.endsWith(".ts") ? toJavaScript(text) : text);
  }
  const manifest = { type: "module", exports: JSON.parse(readFileSync("deno.json", "utf8")).exports };
  writeFileSync(join(folder, "package.json"), withJsPaths(JSON.stringify(manifest)));
}

function toJavaScript(source: string): string {
  return withJsPaths(transformSync(source, { loader: "ts" }).code);
}

function withJsPaths(text: string): string {
  return text.replace(/("\.[^"]*)\.ts"/g, '$1.js"');
}

const project = mkdtempSync(join(tmpdir(), "jsr-bundle-"));
try {
  installAsFromJsr(join(project, "node_modules/@leasehold/leasehold"));
  const size = await bundleSize('export { IDPool } from "@leasehold/leasehold"', project);
  if (size >= MAX_SIZE) {
    throw new Error(`IDPool, bundled from JSR's files, is ${size} B, and must be under ${MAX_SIZE}`);
  }
  console.log(`IDPool, bundled from JSR's files, is ${size} B`);
} finally {
  rmSync(project, { recursive: true });
}
