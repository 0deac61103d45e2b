import { assert, assertEquals, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import process from "node:process";
import { it } from "node:test";
import { systemProbe } from "../../src/system/mod.ts";
import { inProject, start, until } from "../support/child.ts";

// Other programs use the machine too, so two readings agree only when taken close together.
const agree = (what, ours, theirs) =>
  until(what, async () => Math.abs(await ours() - await theirs()) < 2 ** 26, 10_000);

it("systemProbe agrees with df", async () => {
  const df = async () => 1024 * (await start(["df", "-Pk", tmpdir()]).done).stdout.split("\n")[1].split(/ +/)[3];
  await agree("the probe to agree with df", systemProbe(tmpdir()).freeDisk, df);
});

it("systemProbe agrees with the system's available memory, and stays within a container's limit", async () => {
  const { freeMemory } = systemProbe(".");
  const { availableMemory, constrainedMemory } = process;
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
