import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { inProject, start, tempFolder } from "../../support/child.ts";

/** Runs each body as a test of its own under `deno test`, with both sanitizers. */
async function runSanitized(...bodies) {
  using folder = tempFolder();
  const tests = bodies.map((body, index) =>
    `Deno.test("${index}", { sanitizeOps: true, sanitizeResources: true }, async () => { ${body} });`
  );
  const imports = `import * as system from ${JSON.stringify(inProject("src/system/mod.ts"))};
    import { waitInEveryWay } from ${JSON.stringify(inProject("tests/fixtures/real_waits.mjs"))};
    import { spawn } from "node:child_process";`;
  writeFileSync(join(folder.path, "sanitized.test.js"), [imports, ...tests].join("\n"));
  return await start(["deno", "test", "--allow-all", "--no-check"], { cwd: folder.path }).done;
}

// When this fails, src/system/workarounds/deno_sanitizers.ts can go.
it("Deno's sanitizers fail a test for a child that is unreferenced", async () => {
  const { status, stdout } = await runSanitized('spawn("sleep", ["1"], { stdio: "ignore" }).unref();');
  assertEquals(status, 1);
  assertStringIncludes(stdout, "Leaks detected");
});

it("commands, children, folders and locks pass Deno's sanitizers", async () => {
  const { status, stdout, stderr } = await runSanitized(
    'await system.run("true");',
    'await system.run("true"); await system.run("echo", [], { capture: true });',
    'await system.run("no-such-command").catch(() => {});',
    'await system.run("true", [], { leftovers: "keep" });',
    'await system.tempDir({ dir: "no-such-folder" }).catch(() => {});',
    'await using child = await system.spawn("sleep", ["20"]);',
    'await using child = await system.spawn("echo"); await child.exited;',
    'await using folder = await system.tempDir(); await using lock = await system.lockFile(folder.value + "/lock");',
    "await waitInEveryWay(system);",
  );
  assert(status === 0 && stdout.includes("9 passed"), stdout + stderr);
});
