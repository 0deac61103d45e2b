import { assertEquals } from "@std/assert";
import { it } from "node:test";
import { runScript } from "../../support/child.ts";

it("process.exit() runs the synchronous steps of nested scopes once, and begins no asynchronous one", async () => {
  const { stdout } = await runScript("tests/fixtures/close_now.ts");
  assertEquals(stdout, "closing child\nwaiting child\nshared\n");
});
