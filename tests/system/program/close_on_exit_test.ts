import { assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import process from "node:process";
import { it } from "node:test";
import { NoopCloser, NotCloseableError } from "../../../mod.ts";
import { closeOnExit } from "../../../src/system/mod.ts";
import { commandFor, pause, runScript, start } from "../../support/child.ts";

const SCRIPT = "tests/fixtures/exit.ts";
const ALL_CLOSED = "ready\nnewer closing\nnewer closed\nolder closed\n";

async function interrupted(cleanup, ...signals) {
  await using script = start([...commandFor(SCRIPT), "signal", cleanup]);
  await script.printed("ready");
  for (const signal of signals) typeof signal === "number" ? await pause(signal) : script.kill(signal);
  return await script.done;
}

for (const [signal, expected] of [["SIGINT", 130], ["SIGTERM", 143], ["SIGHUP", 129]]) {
  it(`closeOnExit: ${signal} twice in quick succession closes once, newest first, and exits ${expected}`, async () => {
    const { status, stdout, stderr } = await interrupted("works", signal, 5, signal);
    assertEquals([status, stdout, stderr], [expected, ALL_CLOSED, ""]);
  });
}

it("closeOnExit: another signal, later, forces the exit", async () => {
  const { status, stdout, stderr } = await interrupted("stuck", "SIGINT", 1500, "SIGINT");
  assertEquals([status, stdout], [130, "ready\nnewer closing\n"]);
  assertStringIncludes(stderr, "second SIGINT");
});

it("closeOnExit: what the cleanup wrote reaches a pipe", async () => {
  assertEquals((await interrupted("chatty", "SIGINT")).stdout.length, ALL_CLOSED.length + 1_000_000);
});

for (
  const [cleanup, message] of [["fails", "journal: Error: disk full"], [
    "hangs",
    "400 ms\n  scope: waiting for journal",
  ]]
) {
  it(`closeOnExit: a cleanup that ${cleanup} is named, the rest close, and the status is not 0`, async () => {
    const results = await Promise.all([
      runScript(SCRIPT, "end", cleanup),
      runScript(SCRIPT, "status", cleanup),
      interrupted(cleanup, "SIGINT"),
    ]);
    assertEquals(results.map(({ status }) => status), [1, 7, 130]);
    for (const { stdout, stderr } of results) {
      assertStringIncludes(stdout, "older closed");
      assertStringIncludes(stderr, "Cannot close app on exit");
      assertStringIncludes(stderr, message);
    }
  });
}

for (
  const [ending, expected] of [["end", 0], ["status", 7], ["throw", 1], ["await", 1], ["timer", 1], ["rejection", 1]]
) {
  it(`closeOnExit: closes, and keeps status ${expected}, when the script ends by "${ending}"`, async () => {
    const { status, stdout, stderr } = await runScript(SCRIPT, ending);
    assertEquals([status, stdout, stderr.includes("the crash")], [expected, ALL_CLOSED, expected === 1]);
  });
}

it("closeOnExit: an error that the program handles itself does not end it", async () => {
  const { status, stdout } = await runScript(SCRIPT, "handled");
  assertEquals([status, stdout], [0, ALL_CLOSED.replace("ready\n", "ready\nhandled\n")]);
});

it("two cleanups throw and so does the body: the printed text shows all three", async () => {
  const { stderr } = await runScript(SCRIPT, "three");
  for (const text of ["the crash", "first cleanup", "second cleanup"]) assertStringIncludes(stderr, text);
});

it("closeOnExit: disposing, or a bad argument, leaves the listeners as they were", () => {
  const counts = () =>
    ["SIGINT", "SIGTERM", "SIGHUP", "SIGUSR2", "beforeExit", "exit", "uncaughtException"]
      .map((event) => process.listenerCount(event));
  const before = counts();
  const resource = new NoopCloser();
  const hooks = Array.from({ length: 20 }, () => closeOnExit(resource));
  closeOnExit(resource, { signals: ["SIGUSR2"] })[Symbol.dispose]();
  assertEquals(counts().map((count, i) => count - before[i]), [1, 1, 1, 0, 1, 1, 0]);
  for (const hook of [...hooks, hooks[0]]) hook[Symbol.dispose]();
  assertThrows(() => closeOnExit({}), NotCloseableError);
  assertThrows(() => closeOnExit(resource, { timeout: NaN }), RangeError);
  assertThrows(() => closeOnExit(resource, { signals: "SIGINT" }), TypeError, "an array");
  assertThrows(() => closeOnExit(resource, { signals: ["SIGKILL"] }), RangeError, "SIGKILL");
  assertEquals([counts(), resource.calls], [before, 0]);
});
