// Builds dist/ for npm: JavaScript with source maps, and declarations. Plain JavaScript, since it runs on Node 20.
import { build } from "esbuild";
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import process from "node:process";

rmSync("dist", { recursive: true, force: true });
await writeJavaScript();
restoreClassNames();
markClassesAsPure();
writeDeclarations();

// A runtime pays for each file that it loads, so the code that entries share goes into a few chunks. Each class is in
// exactly one of them, which makes it the same object from every entry.
async function writeJavaScript() {
  await build({
    entryPoints: Object.values(JSON.parse(readFileSync("deno.json", "utf8")).exports),
    outbase: ".",
    outdir: "dist",
    // Leak reports know the package's own stack frames by this name.
    chunkNames: "leasehold-chunk-[hash]",
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "neutral",
    target: "es2022",
    external: ["node:*"],
    sourcemap: true,
    // The package has the source, and the maps point to it.
    sourcesContent: false,
    logLevel: "warning",
  });
}

// esbuild turns a class that mentions itself into `var Scope = class _Scope`, and users would see that name in logs.
// Its `keepNames` option adds calls that no bundler can drop. A space replaces the underscore, so the maps stay right.
function restoreClassNames() {
  for (const file of filesInDist(".js")) {
    let text = readFileSync(file, "utf8");
    for (const [, name] of text.matchAll(/^var (\w+) = class _\1 /gm)) {
      text = text.replace(new RegExp(`\\b_${name}\\b`, "g"), ` ${name}`);
    }
    writeFileSync(file, text);
  }
}

// A bundler keeps a class that has a static block or a computed key, since either could have an effect. From the source
// it drops the whole file, but here the class shares a chunk with code that is used. The mark adds no line, so the maps
// stay right.
function markClassesAsPure() {
  const topLevelClass = /^var (\w+) = class(?: +\1)?( .*\{\n[^]*?)^\};$/gm;
  const keptByBundlers = /^ {2}(static \{|\[(?!Symbol\.))/m;
  const mark = (whole, name, rest) =>
    keptByBundlers.test(rest) ? `var ${name} = /* @__PURE__ */ (() => class ${name}${rest}})();` : whole;

  for (const file of filesInDist(".js")) writeFileSync(file, readFileSync(file, "utf8").replace(topLevelClass, mark));
}

function writeDeclarations() {
  const { status } = spawnSync("tsc --project scripts/tsconfig.build.json", { shell: true, stdio: ["ignore", 2, 2] });
  if (status !== 0) process.exit(status ?? 1);

  // tsc leaves ".ts" in the imports. The reference spares users a "lib" setting for the dispose symbols.
  for (const file of filesInDist(".d.ts")) {
    const text = readFileSync(file, "utf8").replace(/(["']\.[^"']*)\.ts(["'])/g, "$1.js$2");
    const reference = file.endsWith("mod.d.ts") ? '/// <reference lib="esnext.disposable" />\n' : "";
    writeFileSync(file, reference + text);
  }
}

function filesInDist(extension) {
  const files = readdirSync("dist", { recursive: true });
  return files.filter((file) => file.endsWith(extension)).map((file) => `dist/${file}`);
}
