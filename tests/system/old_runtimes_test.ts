import { assertEquals, assertMatch } from "@std/assert";
import { it } from "node:test";
import { runProgram } from "../support/child.ts";

/** Runs `source` where `process.versions` is `versions`. */
const runAs = (versions, source) =>
  runProgram(`
    const { tryLockFile } = await import(project("src/system/mod.ts"));
    Object.defineProperty(process, "versions", { value: ${JSON.stringify(versions)} });
    ${source}
  `);

const LOCK_TWICE = `
  for (const take of [lockFile, tryLockFile]) {
    await take(here + "/lock").then((lock) => lock.release()).then(() => "locked", String).then(console.log);
  }
`;

for (
  const { versions, warning } of [
    { versions: { deno: "2.7.14", node: "24.2.0" }, warning: /Deno 2\.7\.14 .*cleanup is skipped.* Deno 2\.8 or/ },
    { versions: { deno: "1.46.3", node: "20.11.1" }, warning: /Deno 1\.46\.3 .* Deno 2\.8 or/ },
    { versions: { node: "20.4.0" }, warning: /Node 20\.4\.0 .*not disposable.* Node 20\.5 or/ },
  ]
) {
  it(`${JSON.stringify(versions)} gets one warning, and can lock`, async () => {
    const { stdout, stderr } = await runAs(versions, LOCK_TWICE);
    assertEquals([stdout, stderr.trim().split("\n").length], ["locked\nlocked\n", 1]);
    assertMatch(stderr, warning);
  });
}

for (const source of ["await main(() => {})", "closeOnExit(() => {}); closeOnExit(() => {})"]) {
  it(`"${source}" gets one warning on an old runtime`, async () => {
    const { status, stderr } = await runAs({ node: "20.4.0" }, source);
    assertEquals(status, 0);
    assertMatch(stderr, /^leasehold: Node 20\.4\.0 is too old: .*\n$/);
  });
}

it("Bun 1.3 gets one warning, and an error for each lock", async () => {
  const { stdout, stderr } = await runAs(
    { bun: "1.3.14", node: "24.3.0" },
    `${LOCK_TWICE} console.log(fs.existsSync(here + "/lock") ? "created" : "untouched");`,
  );
  assertMatch(stdout, /^(Error: Cannot lock .*: Bun 1\.3\.14 can lose a lock .* Bun 1\.4 or later\.\n){2}untouched\n$/);
  assertMatch(stderr, /^leasehold: Bun 1\.3\.14 is too old: .*other open files.* Bun 1\.4 or later\.\n$/);
});

for (
  const versions of [
    { deno: "2.8.0", node: "20.0.0" },
    { deno: "2.10.0" },
    { bun: "1.4.0-canary.1" },
    { bun: "2.0.0" },
    { node: "20.5.0" },
  ]
) {
  it(`${JSON.stringify(versions)} gets no warning`, async () => {
    const { stdout, stderr } = await runAs(versions, LOCK_TWICE);
    assertEquals([stdout, stderr], ["locked\nlocked\n", ""]);
  });
}

it("importing the package on an old runtime is silent", async () => {
  // A query makes the runtime evaluate these modules again, with the old version in place.
  const { stdout, stderr } = await runAs(
    { bun: "1.3.14" },
    `for (const name of ["old_runtimes", "lock/kernel_lock", "lock/lock_file", "mod"]) {
      await import(project("src/system/" + name + ".ts?again"));
    }
    console.log("imported");`,
  );
  assertEquals([stdout, stderr], ["imported\n", ""]);
});
