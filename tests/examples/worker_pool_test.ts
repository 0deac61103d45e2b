import { assertEquals, assertRejects } from "@std/assert";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { pathToFileURL } from "node:url";
import { ask, workerPool } from "../../examples/worker_pool.ts";
import { runScript, tempFolder } from "../support/child.ts";

it("the Worker pool example counts primes, and exits by itself", async () => {
  const { status, stdout } = await runScript("examples/worker_pool.ts");
  assertEquals([status, stdout.match(/^\d+/gm)], [0, ["4", "168", "9592", "664579"]]);
});

it("the Worker pool example rejects when a worker throws or exits, and goes on with another", async () => {
  using folder = tempFolder();
  const script = join(folder.path, "worker.mjs");
  writeFileSync(
    script,
    `import process from "node:process";
    import { parentPort } from "node:worker_threads";
    parentPort.on("message", (question) => {
      if (question === "throw") throw new Error("boom");
      if (question === "exit") process.exit(3);
      else parentPort.postMessage(question);
    });`,
  );
  await using workers = workerPool(pathToFileURL(script));
  const send = (question) => workers.run((worker) => ask(worker, question));
  await assertRejects(() => send("throw"), Error, "boom");
  await assertRejects(() => send("exit"), Error, "before it answered");
  assertEquals(await send("echo"), "echo");
});
