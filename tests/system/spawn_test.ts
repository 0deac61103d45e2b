import { assert, assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import { getEventListeners, once } from "node:events";
import process from "node:process";
import { text } from "node:stream/consumers";
import { it } from "node:test";
import { spawn } from "../../src/system/mod.ts";
import { childrenOf, isAlive, until } from "../support/child.ts";

/** Starts a line of shell that prints a process ID first. */
async function family(line, options) {
  const child = await spawn("sh", ["-c", line], options);
  return Object.assign(child, { printed: Number(await once(child.value.stdout, "data")) });
}

it("spawn passes arguments and options as they are, and loses no output of a quick child", async () => {
  await using child = await spawn("sh", ["-c", 'printf "%s|" "$1" "$A" "$PWD"; exit 3', "-", "$(a) *"], {
    cwd: "/",
    env: { A: "b", PATH: process.env.PATH },
  });
  assertEquals([await text(child.value.stdout), await child.exited], ["$(a) *|b|/|", { code: 3, signal: null }]);
});

it("spawn rejects with the system's error, or a clear one, and starts nothing", async () => {
  assertEquals((await assertRejects(() => spawn("no-such-command"))).code, "ENOENT");
  assertEquals((await assertRejects(() => spawn("/etc/passwd"))).code, "EACCES");
  assertEquals((await assertRejects(() => spawn("true", [], { cwd: "/no/such" }))).code, "ENOENT");
  await assertRejects(() => spawn("true", { grace: 1 }), TypeError, '"args" must be an array');
  await assertRejects(() => spawn("true", [], { grace: -1 }), RangeError, '"grace"');
  await assertRejects(() => spawn("true", [], { detached: false }), TypeError, '"detached"');
  const signal = AbortSignal.abort();
  assertStrictEquals(await assertRejects(() => spawn("sleep", ["30"], { signal })), signal.reason);
  await until("no child to be left", () => childrenOf(process.pid, "leasehold-watchdog").length === 0);
});

it("release ends the whole group by SIGTERM, a stopped member too", async () => {
  const child = await family("sleep 30 & kill -STOP $!; echo $!; wait", { grace: 25_000 });
  const since = performance.now();
  await child.release();
  assertEquals([isAlive(child.printed), await child.exited], [false, { code: null, signal: "SIGTERM" }]);
  assert(performance.now() - since < 20_000);
});

it("release waits for a grandchild whose parent has gone, and kills it after the grace", async () => {
  const child = await family(`sh -c 'trap "" TERM; echo $$; exec sleep 30' &`, { grace: 300 });
  assertEquals([await child.exited, isAlive(child.printed)], [{ code: 0, signal: null }, true]);
  const since = performance.now();
  await child.release();
  assertEquals([isAlive(child.printed), performance.now() - since >= 299], [false, true]);
});

it("a child has its grace to end in its own way", async () => {
  const child = await family("trap 'sleep 0.2; exit 9' TERM; echo $$; sleep 30 & wait");
  await child.release();
  assertEquals(await child.exited, { code: 9, signal: null });
});

it("an abort ends the group, and leaves the lease to its holder", async () => {
  const controller = new AbortController();
  await using child = await family("sleep 30 & echo $!; wait", { signal: controller.signal });
  controller.abort();
  assertEquals([(await child.exited).signal, child.released], ["SIGTERM", false]);
  await until("the grandchild to end", () => !isAlive(child.printed), 5000);
});

it("a group that has ended by itself is forgotten by the watchdog and the signal", async () => {
  const { signal } = new AbortController();
  await using child = await spawn("sh", ["-c", "sleep 0.2 &"], { signal, stdio: "ignore" });
  await child.exited;
  await until("the watchdog to end", () => childrenOf(process.pid, "leasehold-watchdog").length === 0, 10_000);
  assertEquals(getEventListeners(signal, "abort").length, 0);
});
