// Installs the package as its users would, in folders outside the checkout, and runs real programs there.
import { assert, assertEquals } from "@std/assert";
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import process from "node:process";
import { after, before, describe, it } from "node:test";
import { pathToFileURL } from "node:url";
import { bundleSize } from "../../bench/bundle.ts";
import { Scope } from "../../mod.ts";
import { assertCasesHold, installLinters, LINTERS } from "../lint/real_linters.ts";
import { inProject, start, tempFolder, until } from "../support/child.ts";
import { findProgram, HOST, startEtcd } from "../support/servers.ts";

const HEART = "4 jobs, true, true, true; closed; closed; done; old, ping, new, shared, async\n";
const WEB_OBJECTS = `${HEART}new 0; cancelled; terminated; true, false`;
const ENTRIES = `${HEART}1, true, true, true\nexit\n`;
const SCRIPT = "folder true, child true, locked true\nfolder false, child false, locked false\n";
const INTEGRATIONS = "7, READY, true, leasehold\n";

const EXPORTS = JSON.parse(readFileSync(inProject("tests/exports.json"), "utf8"));
const SPECIFIERS = Object.keys(EXPORTS).map((entry) => entry.replace(".", "@leasehold/leasehold"));

const root = tempFolder();
const [source, app] = [join(root.path, "source"), join(root.path, "app")];
let tarball;

async function run(cwd, ...command) {
  const { status, stdout, stderr } = await start(command, { cwd }).done;
  assert(status === 0, `${command.join(" ")} failed:\n${stdout}${stderr}`);
  return stdout;
}

function project(name, programs = []) {
  const folder = join(root.path, name);
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), '{ "type": "module", "private": true }');
  for (const program of programs) cpSync(program, join(folder, program.split("/").at(-1)));
  return folder;
}

const PROGRAMS = ["heart.ts", "entries.ts"].map((name) => inProject(`tests/install/${name}`));
const MORE_SAMPLES = ["script.ts", "integrations.mjs"].map((name) => inProject(`tests/install/${name}`));
const PAGE = inProject("tests/install/web_objects.ts");
const INSPECTORS = ["exports.mjs", "import_effects.mjs"].map((name) => inProject(`tests/install/${name}`));

before(async () => {
  const output = await run(inProject("."), "npm", "pack", "--silent", "--pack-destination", root.path);
  tarball = join(root.path, output.trim());
  await run(project("app", [...PROGRAMS, ...MORE_SAMPLES, PAGE, ...INSPECTORS]), "npm", "install", tarball);
  const compilerOptions = { strict: true, target: "es2022", module: "nodenext", types: [], skipLibCheck: false };
  Object.assign(compilerOptions, { exactOptionalPropertyTypes: true, noUncheckedIndexedAccess: true });
  writeFileSync(join(app, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  // This is both the strict type check and what makes the JavaScript that the tests run.
  await run(app, "tsc");

  const files = (await run(inProject("."), "git", "ls-files", "-co", "--exclude-standard")).trim().split("\n");
  for (const file of files) if (existsSync(inProject(file))) cpSync(inProject(file), join(source, file));
  const git = (...args) => run(source, "git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", ...args);
  for (const args of [["init", "-q"], ["add", "-A"], ["commit", "-qm", "Snapshot"]]) await git(...args);
});

after(() => root[Symbol.dispose]());

it("the tarball has no dependencies, and runs on Node 24, Bun and Deno", async () => {
  const { packages } = JSON.parse(readFileSync(join(app, "package-lock.json"), "utf8"));
  assertEquals(Object.keys(packages), ["", "node_modules/@leasehold/leasehold"]);
  for (const command of [["node"], ["bun"], ["deno", "run", "--allow-read", "--allow-sys"]]) {
    assertEquals(await run(app, ...command, "entries.js"), ENTRIES);
  }
});

/** Runs a sample of every entry from the tarball. */
async function assertSamplesRun(node) {
  await using scope = new Scope();
  const [etcd] = await startEtcd(scope);
  assertEquals(await run(app, node, "entries.js"), ENTRIES);
  assertEquals(await run(app, node, "script.js"), SCRIPT);
  assertEquals(await run(app, node, "integrations.mjs", inProject("package.json"), etcd.url), INTEGRATIONS);
}

it("the samples import every entry", () => {
  const text = [...PROGRAMS, ...MORE_SAMPLES].map((file) => readFileSync(file, "utf8")).join("");
  assertEquals(SPECIFIERS.filter((specifier) => !text.includes(` from "${specifier}";`)), []);
});

it("a sample of every entry runs on Node 24", () => assertSamplesRun("node"));

async function installNode(version) {
  const node = join(root.path, `node-${version}`, "node_modules/.bin/node");
  if (!existsSync(node)) await run(project(`node-${version}`), "npm", "install", `node@${version}`);
  return node;
}

// docs/installing.md states these versions.
for (const version of ["20.5.0", "22.23.3"]) {
  it(`a sample of every entry runs on Node ${version}`, async () => {
    const node = await installNode(version);
    assertEquals(await run(app, node, "--version"), `v${version}\n`);
    await assertSamplesRun(node);
  });
}

// docs/installing.md states these settings and errors.
describe("a CommonJS TypeScript project", () => {
  const folder = join(root.path, "commonjs");
  before(async () => {
    project("commonjs", ["commonjs.ts", "commonjs_dynamic.ts"].map((name) => inProject(`tests/install/${name}`)));
    writeFileSync(join(folder, "package.json"), '{ "private": true }');
    const aliases = ["typescript-5.7@npm:typescript@5.7.3", "typescript-5.9@npm:typescript@5.9.3"];
    await run(folder, "npm", "install", tarball, ...aliases);
  });

  function compile(version, module, file) {
    const tsc = version === "7" ? ["tsc"] : ["node", `node_modules/typescript-${version}/bin/tsc`];
    return start([...tsc, "--strict", "--target", "es2022", "--module", module, file], { cwd: folder }).done;
  }

  const refused = [["5.9", "commonjs", "TS2307"], ["5.7", "nodenext", "TS1479"], ["5.9", "node16", "TS1479"], [
    "7",
    "node16",
    "TS1479",
  ]];
  for (const [version, module, code] of refused) {
    it(`gets ${code} from TypeScript ${version} with "module": "${module}"`, async () => {
      const { stdout } = await compile(version, module, "commonjs.ts");
      assert(stdout.includes(`error ${code}:`), stdout);
    });
  }

  const working = [
    ["5.9", "nodenext", "commonjs", "22.23.3"],
    ["5.9", "node20", "commonjs", "22.23.3"],
    ["7", "nodenext", "commonjs", "22.23.3"],
    ["7", "commonjs", "commonjs", "22.23.3"],
    ["5.7", "node16", "commonjs_dynamic", "20.5.0"],
  ];
  for (const [version, module, program, oldestNode] of working) {
    it(`runs ${program}.ts from TypeScript ${version} with "module": "${module}"`, async () => {
      const { status, stdout } = await compile(version, module, `${program}.ts`);
      assertEquals([status, stdout], [0, ""]);
      for (const node of ["node", await installNode(oldestNode)]) {
        assertEquals(await run(folder, node, `${program}.js`), "1\ndone\n");
      }
    });
  }
});

it("publint and attw find nothing wrong with the tarball", async () => {
  await run(root.path, "publint", "--strict", tarball);
  await run(root.path, "attw", "--profile", "esm-only", tarball);
});

describe("the tarball's lint plugin, set up as the docs say", () => {
  const folder = join(root.path, "linted");
  before(() => installLinters(folder, tarball));
  for (const linter of LINTERS) {
    it(`${linter.name} reports and fixes every case`, () => assertCasesHold(linter, folder));
  }
});

it("a git URL installs with npm", async () => {
  const folder = project("git-npm", ["heart.js", "entries.js"].map((name) => join(app, name)));
  await run(folder, "npm", "install", `git+${pathToFileURL(source)}`);
  assertEquals(await run(folder, "node", "entries.js"), ENTRIES);
});

it("a git URL installs with Bun", async () => {
  const folder = project("git-bun", PROGRAMS);
  await run(folder, "bun", "add", `git+${pathToFileURL(source)}`);
  assertEquals(await run(folder, "bun", "entries.ts"), ENTRIES);
});

it("the tarball installs with Bun, and has the types that a git URL lacks", async () => {
  const folder = project("tarball-bun", [...PROGRAMS, join(app, "tsconfig.json")]);
  await run(folder, "bun", "add", tarball);
  await run(folder, "tsc", "--noEmit");
  assertEquals(await run(folder, "bun", "entries.ts"), ENTRIES);
});

it("Deno imports mod.ts with no permission flags", async () => {
  const folder = project("deno", [PROGRAMS[0]]);
  const imports = { "@leasehold/leasehold": pathToFileURL(join(source, "mod.ts")) };
  writeFileSync(join(folder, "deno.json"), JSON.stringify({ imports }));
  assertEquals(await run(folder, "deno", "run", "--no-prompt", "heart.ts"), HEART);
});

it("Deno takes a linked checkout without a warning", async () => {
  const folder = project("linked", [PROGRAMS[0]]);
  rmSync(join(folder, "package.json"), { force: true });
  writeFileSync(join(folder, "deno.json"), JSON.stringify({ links: [source] }));
  const { stdout, stderr } = await start(["deno", "run", "--no-prompt", "heart.ts"], { cwd: folder }).done;
  assertEquals([stdout.trim(), stderr], [HEART.trim(), ""]);
});

/** Runs `prelude` and then the page's sample, and gives its result or its error. */
async function runInChromium(prelude) {
  const page = `<script>${prelude}</script>
    <script type="importmap">
      { "imports": { "@leasehold/leasehold": "/node_modules/@leasehold/leasehold/dist/mod.js" } }
    </script>
    <script type="module">
      const outcome = await import("/web_objects.js").then(({ result }) => result, String);
      fetch("/outcome?" + encodeURIComponent(outcome));
    </script>`;
  let outcome;
  const server = createServer((request, response) => {
    const { pathname, search } = new URL(request.url, `http://${HOST}`);
    if (pathname === "/outcome") outcome = decodeURIComponent(search.slice(1));
    const isScript = pathname.endsWith(".js") && existsSync(join(app, pathname));
    response.setHeader("content-type", isScript ? "text/javascript" : "text/html");
    response.end(isScript ? readFileSync(join(app, pathname)) : page);
  });
  await once(server.listen(0, HOST), "listening");
  const flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking".split(" ");
  flags.push(
    "--disable-component-update",
    "--disable-sync",
    `--user-data-dir=${mkdtempSync(join(root.path, "profile"))}`,
  );
  flags.push("--no-proxy-server", `--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE ${HOST}`);
  // Chromium does not start as root with its sandbox on.
  if (process.getuid?.() === 0) flags.push("--no-sandbox");
  const browser = start([findProgram("chromium", "chromium"), ...flags, `http://${HOST}:${server.address().port}/`]);
  try {
    await until("the page to report", () => outcome !== undefined || browser.ended, 60_000);
    return outcome ?? browser.stderr;
  } finally {
    browser.kill("SIGTERM");
    await browser.done;
    server.close().closeAllConnections();
  }
}

it("the root entry runs in headless Chromium", async () => assertEquals(await runInChromium(""), WEB_OBJECTS));

describe("in a Chromium without Symbol.dispose", () => {
  // The symbols cannot be deleted, so `Symbol` is replaced by a copy that lacks them.
  const hideSymbols = `{
    const original = Symbol;
    const { dispose, asyncDispose, ...others } = Object.getOwnPropertyDescriptors(original);
    globalThis.Symbol = Object.defineProperties((description) => original(description), others);
  }`;

  it("using fails", async () => {
    assertEquals(await runInChromium(hideSymbols), "TypeError: Symbol.dispose is not defined.");
  });

  it("the lines in the docs are all that the root entry needs", async () => {
    const [lines] = /Symbol\.dispose \?\?=.*\n.*/m.exec(readFileSync(inProject("docs/installing.md"), "utf8"));
    assertEquals(await runInChromium(hideSymbols + lines), WEB_OBJECTS);
  });
});

it("a bundle of closeAll alone is under 8 KB gzipped, and no larger than one made from the source", async () => {
  const fromSource = await bundleSize('export { closeAll } from "./mod.ts"', source);
  for (const entry of ["@leasehold/leasehold", "@leasehold/leasehold/cleanup"]) {
    const size = await bundleSize(`export { closeAll } from "${entry}"`, app);
    assert(size > 500 && size < 8000, `${size} bytes`);
    // The same code in another order, with other short names, compresses a little differently.
    assert(size <= fromSource * 1.01, `${size} bytes from ${entry}, and ${fromSource} from the source`);
  }
});

it("a bundle of any one export of the root entry carries nothing that shares a chunk with it", async () => {
  const larger = [];
  for (const name of EXPORTS["."].values) {
    const fromSource = await bundleSize(`export { ${name} } from "./mod.ts"`, source);
    const size = await bundleSize(`export { ${name} } from "@leasehold/leasehold"`, app);
    if (size > fromSource * 1.01 + 50) larger.push(`${name}: ${size} bytes, and ${fromSource} from the source`);
  }
  assertEquals(larger, []);
});

it("a bundler keeps nothing of an entry that is imported and not used", async () => {
  const unused = SPECIFIERS.map((specifier, index) => `import * as entry${index} from "${specifier}";`);
  assertEquals(await bundleSize(unused.join("\n"), app), await bundleSize("", app));
});

for (const command of [["node"], ["bun"], ["deno", "run", "--allow-read"]]) {
  it(`on ${command[0]}, each export has its own name, and is the same object from every entry`, async () => {
    const found = JSON.parse(await run(app, ...command, "exports.mjs", ...SPECIFIERS));
    assertEquals(found.names, Object.values(EXPORTS).map(({ values }) => values));
    assertEquals([found.misnamed, found.duplicated], [[], []]);
  });
}

it("importing every entry adds no listener, timer or global", async () => {
  const { before, after } = JSON.parse(await run(app, "node", "import_effects.mjs", ...SPECIFIERS));
  assertEquals(after, before);
});

it("source maps lead from a stack frame to the source, and a leak report still begins at the user's line", async () => {
  const program = 'import { Pool } from "@leasehold/leasehold/pool"; new Pool({ create() {}, max: -1 });';
  writeFileSync(join(app, "throws.js"), program);
  const { stderr } = await start(["node", "--enable-source-maps", "throws.js"], { cwd: app }).done;
  const [, file, line] = /at new Pool \((.*\.ts):(\d+):/.exec(stderr) ?? [];
  assert(file, stderr);
  assert(readFileSync(file, "utf8").split("\n")[line - 1].includes("options"), stderr);
  assertEquals(await run(app, "node", "--enable-source-maps", "heart.js"), HEART);
});
