import { assert, assertEquals } from "@std/assert";
import * as leasehold from "../../mod.ts";
import { test } from "../support/harness.ts";

const { flattenErrors, LeaseholdError } = leasehold;

test("every error has its class's name and a stable code", () => {
  const classes = Object.entries(leasehold).filter(([, value]) => value.prototype instanceof LeaseholdError);
  for (const [name, Class] of classes) assertEquals(String(new Class("why")), `${name}: why`);
  assertEquals(Object.fromEntries(classes.map(([name, Class]) => [name, new Class().code])), {
    AlreadyExistsError: "ERR_ALREADY_EXISTS",
    CircuitOpenError: "ERR_CIRCUIT_OPEN",
    ClosedError: "ERR_CLOSED",
    InUseError: "ERR_IN_USE",
    LeakError: "ERR_LEAK",
    LeaseLostError: "ERR_LEASE_LOST",
    NoNodeError: "ERR_NO_NODE",
    NotCloseableError: "ERR_NOT_CLOSEABLE",
    NotFoundError: "ERR_NOT_FOUND",
    QueueFullError: "ERR_QUEUE_FULL",
    ReleasedError: "ERR_RELEASED",
    TimeoutError: "ERR_TIMEOUT",
  });
});

test("flattenErrors gives the leaves in the order they were thrown", () => {
  const tree = new SuppressedError(new AggregateError(["b", new AggregateError(["c", undefined])]), "a");
  assertEquals(flattenErrors(tree), ["a", "b", "c", undefined]);
  assertEquals(flattenErrors(null), [null]);
});

test("flattenErrors keeps an empty AggregateError, and survives a cycle and great depth", () => {
  const empty = new AggregateError([]);
  assert(flattenErrors(empty)[0] === empty);
  const cycle = new AggregateError(["leaf"]);
  cycle.errors.push(cycle);
  assertEquals(flattenErrors(cycle), ["leaf"]);
  let deep = "bottom";
  for (let i = 0; i < 20_000; i++) deep = new AggregateError([deep]);
  assertEquals(flattenErrors(deep), ["bottom"]);
});
