import { assert, assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import { text } from "node:stream/consumers";
import { it } from "node:test";
import { retry } from "../../../mod.ts";
import { CommandError, spawn } from "../../../src/system/mod.ts";
import { runProgram } from "../../support/child.ts";

it("the signal of a lease ends a wait for a server that has died, and its output can still be read", async () => {
  await using server = await spawn("sh", ["-c", "echo no port >&2; exit 3"]);
  const probe = () => Promise.reject(new Error("not ready"));
  const patience = { maxAttempts: Infinity, backoff: () => 10, timeout: 25_000, signal: server.signal };
  const error = await assertRejects(() => retry(probe, patience), CommandError);
  assertStrictEquals(error, server.signal.reason);
  assertEquals([error.message, error.status], ['Command exited with status 3: sh -c "echo no port >&2; exit 3"', 3]);
  assertEquals(await text(server.value.stderr), "no port\n");
});

it("the signal has aborted by the time that exited resolves, also after status 0 or a release", async () => {
  await using quick = await spawn("true");
  await quick.exited;
  assertEquals(quick.signal.reason.message, "Command exited with status 0: true");
  const slow = await spawn("sleep", ["25"]);
  assert(!slow.signal.aborted);
  await slow.release();
  assertEquals(slow.signal.reason.message, "Command was ended by SIGTERM: sleep 25");
});

it("uncaught under main, the reason is one line, and fails the script even if the child exited with 0", async () => {
  await Promise.all([[3, 3], [0, 1]].map(async ([code, expected]) => {
    const { status, stderr } = await runProgram(`await main(async () => {
      await using server = await spawn("sh", ["-c", "exit ${code}"]);
      await server.exited;
      server.signal.throwIfAborted();
    });`);
    assertEquals([status, stderr], [expected, `Command exited with status ${code}: sh -c "exit ${code}"\n`]);
  }));
});
