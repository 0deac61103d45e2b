import { assertEquals } from "@std/assert";
import { it } from "node:test";
import { runScript } from "../support/child.ts";

it("the Worker pool example counts primes, and exits by itself", async () => {
  const { status, stdout } = await runScript("examples/worker_pool.ts");
  assertEquals([status, stdout.match(/^\d+/gm)], [0, ["4", "168", "9592", "664579"]]);
});
