import { assertEquals } from "@std/assert";
import { splitIntoBatches } from "../../../src/cluster/router/batches.ts";
import { test } from "../../support/harness.ts";

test("keys are split, in order, into at most four batches of at least the given size", () => {
  const split = (keys, minSize) => splitIntoBatches([...keys], minSize).map((batch) => batch.join(""));
  assertEquals(split("", 0), []);
  assertEquals(split("abc", 1), ["a", "b", "c"]);
  assertEquals(split("abcdefghij", 1), ["abc", "def", "ghi", "j"]);
  assertEquals(split("abcdefghij", 6), ["abcdef", "ghij"]);
  assertEquals(split("abc", 3), ["abc"]);
});
