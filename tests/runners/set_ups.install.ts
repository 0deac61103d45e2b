// What docs/testing.md says of each test runner, under that runner.
import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { readdirSync, readFileSync } from "node:fs";
import { after, before, describe, it } from "node:test";
import { inProject, tempFolder } from "../support/child.ts";
import { installRunners, runInProject, sectionOf } from "./project.ts";

// `imports` gives a test file `test`, `afterEach` and `afterAll`. `closedOnExit` is what `closeOnExit` gets to close.
const RUNNERS = [
  { heading: "`deno test`", imports: "const { test } = Deno, { afterEach, afterAll } = test;", closedOnExit: ["sync"] },
  { heading: "`bun test`", imports: 'import { afterAll, afterEach, test } from "bun:test";', closedOnExit: [] },
  {
    heading: "`node:test`",
    imports: 'import { after as afterAll, afterEach, test } from "node:test";',
    closedOnExit: ["async", "sync"],
  },
  {
    heading: "Vitest",
    imports: 'import { afterAll, afterEach, test, vi as timers } from "vitest";',
    flags: "--pool=threads",
    closedOnExit: [],
  },
  { heading: "Jest", imports: 'import { jest as timers } from "@jest/globals";', closedOnExit: [] },
];

const CLEAN = `import { Mutex, Pool, Scope } from "@leasehold/leasehold";
  import { closeOnExit } from "@leasehold/leasehold/system";
  import { writeFileSync } from "node:fs";
  import { setTimeout } from "node:timers/promises";
  const note = (name) => writeFileSync("out/" + name, "");
  const noteLater = (name) => setTimeout(20).then(() => note(name));
  closeOnExit({ [Symbol.dispose]: () => note("sync") });
  closeOnExit({ [Symbol.asyncDispose]: () => noteLater("async") });
  const shared = new Pool({ create: () => ({}), destroy: () => noteLater("afterAll") });
  closeOnExit(shared);
  afterAll(() => shared.close());
  function addTest() {
    let closedByHook;
    afterEach(() => closedByHook.close());
    test("is clean", async () => {
      closedByHook = new Scope();
      closedByHook.use(await new Mutex().acquire());
      await shared.run(() => note("test"));
    });
  }
  // Only Jest has this global, and only there does the page ask for it.
  if (globalThis.describe) describe("a group", addTest);
  else addTest();`;

const LEAKING = `import { Mutex, Scope } from "@leasehold/leasehold";
  test("leaks a lease", async () => void await new Mutex().acquire());
  test("leaks a scope", () => void new Scope().defer(() => {}));
  test("fails", async () => { await new Mutex().acquire(); throw new Error("its " + "own error"); });`;

const WRAPPED = `import { checkLeaks, Mutex } from "@leasehold/leasehold";
  test("leaks", () => checkLeaks(async () => void await new Mutex().acquire()));
  test("fails", () => checkLeaks(async () => { await new Mutex().acquire(); throw new Error("its " + "own error"); }));`;

const FAKE_TIMERS = `import * as system from "@leasehold/leasehold/system";
  import { waitInEveryWay } from "./real_waits.mjs";
  test("waits", async () => {
    timers.useFakeTimers();
    await waitInEveryWay(system);
    timers.useRealTimers();
  }, 20_000);`;

const root = tempFolder();

before(() => installRunners(root.path));
after(() => root[Symbol.dispose]());

for (const { heading, imports, flags = "", closedOnExit } of RUNNERS) {
  describe(`under ${heading}`, () => {
    const { files, command } = sectionOf(heading);
    const testFile = (source) => ({ "sample.test.js": `${imports} ${source}` });

    it("the set-up passes a clean test, and afterAll closes what closeOnExit may not", async () => {
      const result = await runInProject(root.path, `${command} ${flags}`, { ...files, ...testFile(CLEAN) });
      assert(result.status === 0, result.output);
      assertEquals(readdirSync(result.outFolder).sort(), ["afterAll", ...closedOnExit, "test"]);
    });

    it("the set-up fails a leaking test at the line of the leak, and hides no test's own error", async () => {
      const { status, output } = await runInProject(root.path, command, { ...files, ...testFile(LEAKING) });
      assert(status === 1, output);
      for (const text of ["LeakError", "sample.test.js:2:", "sample.test.js:3:", "its own error"]) {
        assertStringIncludes(output, text);
      }
    });

    it("checkLeaks does the same with no set-up", async () => {
      const noSetUp = { ...files, "check_leaks.js": "" };
      const { status, output } = await runInProject(root.path, command, { ...noSetUp, ...testFile(WRAPPED) });
      assert(status === 1 && !output.includes("SuppressedError"), output);
      for (const text of ["LeakError", "sample.test.js:2:", "its own error"]) assertStringIncludes(output, text);
    });

    // tests/system/fake_timers_test.ts has the others.
    if (!["Vitest", "Jest"].includes(heading)) return;

    it("every wait on a process or a file ends under fake timers", async () => {
      const waits = { "real_waits.mjs": readFileSync(inProject("tests/fixtures/real_waits.mjs"), "utf8") };
      const { status, output } = await runInProject(root.path, command, {
        ...files,
        ...waits,
        ...testFile(FAKE_TIMERS),
      });
      assert(status === 0, output);
    });
  });
}

describe("the page's other examples", () => {
  const vitest = sectionOf("Vitest");

  it("a pool that afterAll closes is no leak", async () => {
    const { files } = sectionOf("Closing what a test file shares");
    const { status, output } = await runInProject(root.path, vitest.command, { ...vitest.files, ...files });
    assert(status === 0, output);
  });

  it("concurrent tests pass with one tracker for the file, and not with one each", async () => {
    const { files } = sectionOf("Concurrent tests");
    const shared = await runInProject(root.path, vitest.command, files);
    assert(shared.status === 0, shared.output);
    const each = await runInProject(root.path, vitest.command, { ...vitest.files, ...files });
    assert(each.status === 1 && each.output.includes("LeakError"), each.output);
  });
});
