import { assert, assertEquals, assertIsError, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { AsyncLocalStorage } from "node:async_hooks";
import { it } from "node:test";
import { ClosedError, Scope, TaskGroup, TimeoutError } from "../../mod.ts";
import { runScript } from "../support/child.ts";
import { abortable, delay, flush, takeLogged, test, throwing, tick, untilAborted, watch } from "../support/harness.ts";
import { modelTest, takeFrom } from "../support/model.ts";

const [BOOM, BANG] = [new Error("boom"), new Error("bang")];
const failAfter = (ms, error) => () => delay(ms).then(throwing(error));

test("no task outlives the block, not even one spawned during the join", async () => {
  const done = [];
  const block = watch((async () => {
    await using group = new TaskGroup({ limit: 1 });
    group.spawn(async () => {
      done.push(await delay(10, "parent"));
      group.spawn(async () => done.push(await delay(10, "child")));
    });
  })());
  await tick(19);
  assertEquals([block.state, done], ["pending", ["parent"]]);
  await tick(1);
  assertEquals([block.state, done], ["fulfilled", ["parent", "child"]]);
});

test("a failure aborts the rest and drops the queued, and join has only the real failures", async () => {
  await using group = new TaskGroup({ limit: 3 });
  group.spawn(failAfter(5, BOOM));
  group.spawn(failAfter(9, BANG));
  const [running, queued] = [watch(group.spawn(untilAborted)), watch(group.spawn(throwing("never runs")))];
  const joining = watch(group.join());
  await tick(9);
  assertEquals(joining.error.errors, [BOOM, BANG]);
  assertIsError(running.error, ClosedError);
  assertStrictEquals(queued.error.cause, BOOM);
});

test("without failFast every task runs, in its caller's async context", async () => {
  const group = new TaskGroup({ limit: 1, failFast: false });
  const context = new AsyncLocalStorage();
  group.spawn(throwing(BOOM));
  group.spawn("no function");
  assertEquals(await context.run("mine", () => group.spawn(() => context.getStore())), "mine");
  const { errors } = await assertRejects(() => group[Symbol.asyncDispose](), AggregateError);
  assertEquals(errors.map(({ name }) => name), ["Error", "TypeError"]);
});

test("an outside abort comes out of join only if it cut work short", async () => {
  for (const [task, state] of [[untilAborted, "rejected"], [() => delay(1), "fulfilled"]]) {
    const stop = abortable();
    const group = new TaskGroup({ signal: stop.signal });
    group.spawn(task);
    const joining = watch(group.join());
    stop.abort("stop");
    await tick(1);
    assertEquals([joining.state, joining.error], [state, state === "rejected" ? "stop" : undefined]);
  }
});

test("a producer is stopped by ready, and the block throws one error", async () => {
  const produce = async (group, task) => {
    while (true) {
      await group.ready();
      group.spawn(task);
    }
  };
  const stop = abortable();
  const block = async (options, body) => {
    await using group = new TaskGroup({ limit: 2, ...options });
    await body(group);
  };
  let calls = 0;
  const failsOnce = (signal) => ++calls % 2 ? failAfter(1, BOOM)() : untilAborted(signal);
  const failed = watch(block({}, (group) => produce(group, failsOnce)));
  const aborted = watch(block({ signal: stop.signal }, (group) => produce(group, untilAborted)));
  const nested = watch(block({}, (group) => void group.spawn(() => produce(group, failAfter(1, BANG)))));
  await tick(1);
  stop.abort("stop");
  await flush();
  assertEquals([failed.error.errors, aborted.error, nested.error.errors], [[BOOM], "stop", [BANG]]);
});

test("what a task hears from ready still comes out of the block", async () => {
  const stop = abortable();
  const block = async (options, task, heard) => {
    await using group = new TaskGroup({ limit: 2, ...options });
    group.spawn(task);
    group.spawn(() => group.ready().catch(heard));
  };
  const aborted = watch(block({ signal: stop.signal }, untilAborted, (error) => Promise.reject(error)));
  const caught = watch(block({}, failAfter(1, BOOM), () => {}));
  await tick(1);
  stop.abort("stop");
  await flush();
  assertEquals([aborted.error, caught.error.errors], ["stop", [BOOM]]);
});

test("a failed task is named by its purpose, and a scope's own abort of its group is no failure", async () => {
  const group = new TaskGroup();
  group.spawn(throwing(BOOM), { purpose: "cat.jpg" });
  await assertRejects(() => group.join(), AggregateError, "cat.jpg: Error: boom");
  const app = new Scope();
  app.use(new TaskGroup({ signal: app.signal })).spawn(untilAborted);
  await app.close();
  assertThrows(() => new TaskGroup({ concurrency: 2 }), TypeError, '"concurrency" is called "limit"');
});

test("a join that times out leaves the failure to onError, and a late spawn is refused and reported", async () => {
  const group = new TaskGroup({ name: "jobs", limit: 1 });
  group.spawn(failAfter(10, BOOM));
  const [joining, ready] = [watch(group.join({ timeout: 5 })), watch(group.ready({ timeout: 5 }))];
  await tick(10);
  assertIsError(joining.error, TimeoutError, '"jobs" within 5 ms: 1 running, 0 waiting');
  assertIsError(ready.error, TimeoutError);
  assertEquals(takeLogged()[0].errors, [BOOM]);
  const error = await assertRejects(() => group.spawn(() => {}), ClosedError);
  assertEquals(takeLogged(), [error]);
  const ended = new TaskGroup();
  await ended.join();
  await assertRejects(() => ended.ready(), ClosedError);
  assertThrows(() => new TaskGroup({ limit: 0 }), RangeError, '"limit"');
  assertThrows(() => new TaskGroup({ failFast: 1 }), TypeError, '"failFast"');
});

it("with ready(), a group works through 1,000,000 items in constant memory", async () => {
  const { stdout, stderr } = await runScript("tests/fixtures/million_tasks.ts");
  const { done, growth } = JSON.parse(stdout || stderr);
  assertEquals(done, 1_000_000);
  assert(growth < 2e6, `the heap grew by ${growth} bytes`);
});

modelTest("TaskGroup model: the limit holds, tasks start in order, and join has each real failure", (a, b) => {
  const [limit, failFast, stop] = [1 + a % 3, b % 2 === 0, abortable()];
  const group = new TaskGroup({ limit, failFast, signal: stop.signal });
  const [running, started, failures] = [[], [], []];
  let spawned = 0;
  const spawn = () => {
    const number = spawned++;
    watch(group.spawn((signal) => {
      started.push(signal.aborted ? -1 : number);
      return new Promise((resolve, reject) => running.push({ resolve, reject, signal }));
    }));
  };
  const end = (a, b) => {
    const task = takeFrom(running, a);
    if (task?.signal.aborted && b % 2) task.reject(task.signal.reason);
    else if (task && b < 8) task.reject(failures[failures.push(new Error(`${a}`)) - 1]);
    else task?.resolve();
  };
  return {
    steps: { spawn, more: spawn, end, ready: () => void watch(group.ready()), abort: (a) => a > 5 || stop.abort() },
    check(settled) {
      assert(running.length <= limit);
      assertEquals(started.toSorted((x, y) => x - y), [...started.keys()]);
      if (settled && !group.signal.aborted) assert(running.length === limit || started.length === spawned);
    },
    async finish() {
      const joining = watch(group.join());
      for (await flush(); running.length > 0; await flush()) {
        assertEquals(joining.state, "pending");
        end(0, 9);
      }
      assertEquals(joining.error?.errors ?? [], failures);
    },
  };
});
