// Installs the package as its users would, in folders outside the checkout, and runs real programs there.
import { assert, assertEquals } from "@std/assert";
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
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

const HEART = "4 jobs, true, true, true; closed; closed; done\n";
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
const INSPECTORS = ["exports.mjs", "import_effects.mjs"].map((name) => inProject(`tests/install/${name}`));

before(async () => {
  const output = await run(inProject("."), "npm", "pack", "--silent", "--pack-destination", root.path);
  tarball = join(root.path, output.trim());
  await run(project("app", [...PROGRAMS, ...MORE_SAMPLES, ...INSPECTORS]), "npm", "install", tarball);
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

// docs/installing.md states these versions.
for (const version of ["20.5.0", "22.23.3"]) {
  it(`a sample of every entry runs on Node ${version}`, async () => {
    const folder = project(`node-${version}`);
    await run(folder, "npm", "install", `node@${version}`);
    const node = join(folder, "node_modules/.bin/node");
    assertEquals(await run(app, node, "--version"), `v${version}\n`);
    await assertSamplesRun(node);
  });
}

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

it("Deno imports mod.ts with no permission flags", async () => {
  const folder = project("deno", [PROGRAMS[0]]);
  const imports = { "@leasehold/leasehold": pathToFileURL(join(source, "mod.ts")) };
  writeFileSync(join(folder, "deno.json"), JSON.stringify({ imports }));
  assertEquals(await run(folder, "deno", "run", "--no-prompt", "heart.ts"), HEART);
});

it("the root entry runs in headless Chromium", async () => {
  const page = `<script type="importmap">
      { "imports": { "@leasehold/leasehold": "/node_modules/@leasehold/leasehold/dist/mod.js" } }
    </script>
    <script type="module">
      const outcome = await import("/heart.js").then(({ result }) => result, String);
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
  flags.push("--disable-component-update", "--disable-sync", `--user-data-dir=${join(root.path, "profile")}`);
  flags.push("--no-proxy-server", `--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE ${HOST}`);
  // Chromium does not start as root with its sandbox on.
  if (process.getuid?.() === 0) flags.push("--no-sandbox");
  const browser = start([findProgram("chromium", "chromium"), ...flags, `http://${HOST}:${server.address().port}/`]);
  try {
    await until("the page to report", () => outcome !== undefined || browser.ended, 60_000);
    assertEquals(`${outcome ?? browser.stderr}\n`, HEART);
  } finally {
    browser.kill("SIGTERM");
    await browser.done;
    server.close().closeAllConnections();
  }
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
