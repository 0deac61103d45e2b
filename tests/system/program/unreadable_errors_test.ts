// Thrown values that throw in their turn when they are looked at.
import { assertEquals, assertStringIncludes } from "@std/assert";
import { it } from "node:test";
import { isVersion, runProgram, RUNTIME } from "../../support/child.ts";

const VALUES = `
  function withGetters(...keys) {
    const error = new Error("the " + "message");
    for (const key of keys) Object.defineProperty(error, key, { enumerable: true, get: crash });
    return error;
  }
  const { proxy: revoked, revoke } = Proxy.revocable({}, {});
  revoke();
  const getters = withGetters("stack", "name", "code", "cause", "errors", "signal", "isCanceled", "detail");
  const closed = () => console.log("closed");`;

const PLACES = {
  "the body of main": "await main(({ scope }) => { scope.defer(closed); throw thrown; });",
  "a step of main's scope, after a signal": `await main(async ({ scope, stopped }) => {
      scope.defer(closed);
      scope.defer(() => { throw thrown; });
      process.kill(process.pid, "SIGTERM");
      await stopped;
    });`,
  "a timer": `await main(async ({ scope, stopped }) => {
      scope.defer(closed);
      setTimeout(() => { throw thrown; });
      await stopped;
    });`,
  "a closeOnExit hook": "closeOnExit(closed); closeOnExit(() => { throw thrown; });",
};

for (const [place, source] of Object.entries(PLACES)) {
  for (const [value, what] of [["getters", "an error whose getters throw"], ["revoked", "a revoked Proxy"]]) {
    // Deno dies as it formats such a crash, before it calls any listener. docs/runtimes.md states that limit.
    const killsDeno = place === "a timer" && (value === "revoked" || isVersion("deno", "2.8.0"));
    if (RUNTIME === "deno" && killsDeno) {
      it(`when ${place} throws ${what}, Deno dies before the cleanup`, async () => {
        const { status, stdout, stderr } = await runProgram(`${VALUES} const thrown = ${value}; ${source}`);
        assertEquals([status, stdout], [1, ""], stderr);
      });
      continue;
    }
    it(`when ${place} throws ${what}, the cleanup runs and the exit code is 1`, async () => {
      const { status, stdout, stderr } = await runProgram(`${VALUES} const thrown = ${value}; ${source}`);
      assertEquals([status, stdout], [1, "closed\n"], stderr);
      assertEquals([stderr === "", stderr.includes("the crash")], [false, false], stderr);
      if (value === "getters" && place !== "a closeOnExit hook") assertStringIncludes(stderr, "the message");
    });
  }
}
