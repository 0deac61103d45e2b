import { assertEquals } from "@std/assert";
import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { it } from "node:test";
import { isAlive, program, RUNTIME, start } from "../../support/child.ts";

const STUBBORN = ["-c", "trap '' TERM; echo; exec sleep 25"];

// When this fails on Deno, src/system/workarounds/deno_kill_again.ts can go.
it("only Deno refuses to signal a child a second time", async () => {
  const child = spawn("sh", STUBBORN);
  await once(child.stdout, "data");
  child.kill("SIGTERM");
  const sentAgain = child.kill("SIGKILL");
  if (!sentAgain) process.kill(child.pid, "SIGKILL");
  await once(child, "exit");
  assertEquals(sentAgain, RUNTIME !== "deno");
});

it("SIGKILL follows SIGTERM, also on Deno with leave to run only some commands", async () => {
  using script = program(
    `const child = await spawn("sh", ${JSON.stringify(STUBBORN)}, { grace: 50 });
    await new Promise((resolve) => child.value.stdout.once("data", resolve));
    console.log(child.value.pid);
    await child.release();`,
    { flags: RUNTIME === "deno" ? ["run", "--allow-env", "--allow-run=sh"] : undefined },
  );
  const { status, stdout } = await start(script.command).done;
  assertEquals([status, isAlive(Number(stdout))], [0, false]);
});
