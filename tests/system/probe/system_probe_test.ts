import { assert, assertEquals, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { readFileSync } from "node:fs";
import fs from "node:fs/promises";
import { freemem, tmpdir } from "node:os";
import process from "node:process";
import { it } from "node:test";
import { systemProbe } from "../../../src/system/mod.ts";
import { inProject, start, until } from "../../support/child.ts";

// Other programs use the machine too, so two readings agree only when taken close together.
const agree = (what, ours, theirs) =>
  until(what, async () => Math.abs(await ours() - await theirs()) < 2 ** 26, 10_000);

function replacing(name, replacement) {
  const original = fs[name];
  fs[name] = replacement;
  return { [Symbol.dispose]: () => fs[name] = original };
}

it("systemProbe counts fragments, where a runtime tells only the preferred block size", async () => {
  const { freeDisk } = systemProbe(tmpdir());
  const [real, { statfs }] = [await freeDisk(), fs];
  using _asOnVirtiofs = replacing(
    "statfs",
    async (path) => ({ ...await statfs(path), bsize: 2 ** 20, frsize: undefined }),
  );
  assert(Math.abs(await freeDisk() / real - 1) < 0.2);
});

for (
  const [version, files] of Object.entries({
    1: {
      "/proc/self/cgroup": "4:memory:/pod/box\n0::/",
      "memory/pod/memory.limit_in_bytes": "9000",
      "memory/pod/memory.usage_in_bytes": "7000",
      "memory/pod/memory.stat": "inactive_file 1\ntotal_inactive_file 500",
    },
    2: {
      "/proc/self/cgroup": "0::/pod/box",
      "pod/box/memory.max": "max",
      "pod/memory.max": "9000",
      "pod/memory.current": "7000",
      "pod/memory.stat": "anon 1\ninactive_file 500",
    },
  })
) {
  it(`systemProbe counts all of a container's processes, by the files of cgroup v${version}`, async () => {
    using _files = replacing("readFile", (path) => Promise.resolve(files[path.replace("/sys/fs/cgroup/", "")] ?? ""));
    assertEquals(await systemProbe(".").freeMemory(), 2500);
  });
}

it("systemProbe agrees with df", async () => {
  const df = async () => 1024 * (await start(["df", "-Pk", tmpdir()]).done).stdout.split("\n")[1].split(/ +/)[3];
  await agree("the probe to agree with df", systemProbe(tmpdir()).freeDisk, df);
});

it("systemProbe agrees with the system's available memory, and stays within a container's limit", async () => {
  const { freeMemory } = systemProbe(".");
  const { availableMemory, constrainedMemory } = process;
  using _noCgroup = replacing("readFile", () => Promise.resolve(""));
  const kernel = () => 1024 * /MemAvailable: +(\d+)/.exec(readFileSync("/proc/meminfo", "utf8"))[1];
  assert(await freeMemory() < kernel() + 2 ** 28);
  try {
    // The suite may itself be in a container, whose limit is set aside here.
    Object.assign(process, { availableMemory: undefined, constrainedMemory: () => 0 });
    await agree("the probe to agree with /proc/meminfo", freeMemory, kernel);
    const limit = process.memoryUsage.rss() + 2 ** 27;
    process.constrainedMemory = () => limit;
    await agree("the probe to keep within the limit", freeMemory, () => 2 ** 27);
  } finally {
    Object.assign(process, { availableMemory, constrainedMemory });
  }
});

it("on macOS, systemProbe gives the available memory, which is more than the free pages", async () => {
  const { availableMemory, constrainedMemory, platform } = process;
  const setPlatform = (value) => Object.defineProperty(process, "platform", { value, configurable: true });
  try {
    setPlatform("darwin");
    Object.assign(process, { availableMemory: () => 2 ** 50, constrainedMemory: () => 0 });
    assertEquals(await systemProbe(".").freeMemory(), 2 ** 50);
    process.availableMemory = undefined;
    await agree("the probe to fall back on the free pages", systemProbe(".").freeMemory, freemem);
  } finally {
    setPlatform(platform);
    Object.assign(process, { availableMemory, constrainedMemory });
  }
});

it("systemProbe does not take a container's limit that it cannot read for no limit", async () => {
  using _files = replacing("readFile", () => Promise.reject(Object.assign(new Error("EMFILE"), { code: "EMFILE" })));
  await assertRejects(() => systemProbe(".").freeMemory(), Error, "Cannot probe free memory: EMFILE");
});

it("systemProbe names a folder that is missing", async () => {
  await assertRejects(() => systemProbe("/no/such").freeDisk(), Error, 'Cannot probe free disk at "/no/such"');
  assertThrows(() => systemProbe(), TypeError, '"folder"');
});

it("under Deno, a missing permission gives an error that names the flag", async () => {
  const run = async (...flags) =>
    (await start(["deno", "run", "--no-prompt", ...flags, inProject("tests/fixtures/probe.ts")]).done).stdout;
  assertStringIncludes((await run("--allow-read")).split("\n")[0], "--allow-sys");
  assertStringIncludes((await run("--allow-sys")).split("\n")[1], "--allow-read");
  assertEquals(await run("--allow-sys", "--allow-read"), "number\nnumber\n");
});
