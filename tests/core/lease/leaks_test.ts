import { assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import { CancellableLifetime, IDPool, LeakError, NumberedRegistry, trackLeaks } from "../../../mod.ts";
import { test, tick } from "../../support/harness.ts";

test("trackLeaks lists leases taken since it began, and throws while one is open", async () => {
  const lifetime = new CancellableLifetime({ name: "jobs" });
  using _before = lifetime.checkout();
  const tracker = trackLeaks();
  new IDPool().lease().release();
  using _leak = lifetime.checkout("export");
  await tick(25);
  const [{ stack, ...rest }, ...others] = tracker.open();
  assertEquals([rest, others], [{ owner: 'lifetime "jobs"', purpose: "export", age: 25 }, []]);
  assertStringIncludes(stack.split("\n")[0], "leaks_test.ts");
  assertThrows(() => tracker[Symbol.dispose](), LeakError, '1 lease is still open:\nlifetime "jobs", for "export"');
  tracker[Symbol.dispose]();
  using _after = lifetime.checkout();
  assertEquals(tracker.open().length, 1);
});

test("trackLeaks blames the line that asked, not the one whose release granted it", async () => {
  const registry = new NumberedRegistry();
  registry.register(1, "a");
  const first = registry.lock(1, "first");
  using tracker = trackLeaks();
  async function asker() {
    return await registry.acquire(1);
  }
  const waiting = asker();
  assertEquals(tracker.open(), []);
  first.release();
  using _second = await waiting;
  assertStringIncludes(tracker.open()[0].stack.split("\n")[0], "asker");
});
