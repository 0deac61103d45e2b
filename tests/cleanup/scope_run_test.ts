import { assertEquals, assertIsError, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { ClosedError, flattenErrors, InUseError, NoopCloser, retry, Scope, Semaphore } from "../../mod.ts";
import { abortable, delay, flush, takeLogged, test, throwing, tick, untilAborted, watch } from "../support/harness.ts";

const failure = new Error("no second half");

/** A stream whose `outcome` is what its receiver saw. */
function upload() {
  const stream = new WritableStream({
    close: () => void (stream.outcome = "ended"),
    abort: () => void (stream.outcome = "aborted"),
  });
  stream.outcome = "open";
  return stream;
}

test("run gives the result, after ending the streams", async () => {
  const body = upload();
  const scope = new Scope();
  const result = await scope.run((given) => {
    assertStrictEquals(given, scope);
    given.use(body);
    return 7;
  });
  assertEquals([result, body.outcome, scope.closed], [7, "ended", true]);
});

test("a throw aborts streams, in child and used scopes too, but not one that was ended or asks to be flushed", async () => {
  const [plain, inChild, inUsed, ended, flushed, inFlushed] = Array.from({ length: 6 }, upload);
  const other = new NoopCloser();
  const error = await assertRejects(() =>
    new Scope().run(async (scope) => {
      scope.use(other);
      scope.use(plain);
      scope.child().child().use(inChild);
      scope.use(new Scope()).use(inUsed);
      await scope.use(ended).close();
      scope.use(flushed, { onFailure: "flush" });
      scope.use(new Scope(), { onFailure: "flush" }).use(inFlushed);
      throw failure;
    })
  );
  assertStrictEquals(error, failure);
  assertEquals([plain, inChild, inUsed].map(({ outcome }) => outcome), ["aborted", "aborted", "aborted"]);
  assertEquals([ended, flushed, inFlushed].map(({ outcome }) => outcome), ["ended", "ended", "ended"]);
  assertEquals(other.calls, 1);
});

test("a stream is aborted at once, so a slow step cannot give the work time to complete it", async () => {
  const body = upload();
  const running = watch(new Scope().run(async (scope) => {
    scope.use(body);
    scope.defer(() => delay(50));
    await flush();
    throw failure;
  }));
  await flush();
  await flush();
  assertEquals([body.outcome, running.state], ["aborted", "pending"]);
  await tick(50);
  assertStrictEquals(running.error, failure);
});

test("the signal aborts the streams, late ones too, and run rejects though fn returns", async () => {
  const controller = abortable();
  const [early, late] = [upload(), upload()];
  const running = watch(new Scope({ signal: controller.signal }).run(async (scope) => {
    scope.use(early);
    await delay(10);
    assertThrows(() => scope.use(late), ClosedError);
    return "done";
  }));
  controller.abort("stop");
  await tick(10);
  await flush();
  assertEquals([running.error, early.outcome, late.outcome], ["stop", "aborted", "aborted"]);
});

test("a parent's close aborts a child's unfinished run, but only in the child's turn", async () => {
  const parent = new Scope();
  const [quick, slow] = [upload(), upload()];
  const start = (body, ms) => watch(parent.child().run((scope) => delay(ms, scope.use(body))));
  const runs = [start(quick, 10), start(slow, 100)];
  parent.defer(() => delay(50));
  const closing = parent.close();
  await tick(100);
  await closing;
  assertEquals([quick.outcome, slow.outcome, runs[0].state], ["ended", "aborted", "fulfilled"]);
  assertIsError(runs[1].error, ClosedError);
});

test("a cleanup's failure goes to onError once if the work has failed, and to the caller if not", async () => {
  const broken = new Error("cleanup");
  const work = (rest) => (scope) => {
    scope.defer(throwing(broken));
    return rest();
  };
  assertStrictEquals(await assertRejects(() => new Scope().run(work(throwing(failure)))), failure);
  assertEquals(takeLogged().map(flattenErrors), [[broken]]);

  const controller = abortable();
  const stopped = new Scope({ signal: controller.signal }).run(work(() => untilAborted(controller.signal)));
  controller.abort(failure);
  assertStrictEquals(await assertRejects(() => stopped), failure);
  assertEquals(takeLogged().map(flattenErrors), [[broken]]);

  assertEquals(flattenErrors(await assertRejects(() => new Scope().run(work(() => 1)))), [broken]);
});

test("what run moves out stays open", async () => {
  const body = upload();
  const heir = await new Scope().run((scope) => {
    scope.use(body);
    return scope.move();
  });
  assertEquals(body.outcome, "open");
  await heir.close();
  assertEquals(body.outcome, "ended");
});

test("run refuses a closed scope, an aborted signal, a second run and bad arguments", async () => {
  const scope = new Scope();
  const first = scope.run(() => flush());
  await assertRejects(() => scope.run(throwing(failure)), InUseError);
  await first;
  await assertRejects(() => scope.run(throwing(failure)), ClosedError);
  assertStrictEquals(await assertRejects(() => new Scope({ signal: AbortSignal.abort(failure) }).run(flush)), failure);

  const holding = new Scope();
  const resource = holding.use(new NoopCloser());
  assertThrows(() => holding.use(new NoopCloser(), { onFailure: "drop" }), Error, '"onFailure"');
  assertThrows(() => holding.defer(flush, { onFailure: "abort" }), Error, '"onFailure"');
  await assertRejects(() => holding.run(42), TypeError, '"fn"');
  assertEquals(resource.calls, 1);
});

const BEGUN_TOO_LATE = {
  "retry": (scope) => scope.defer(() => retry(flush, { signal: scope.signal })),
  "a signal taken earlier": (scope, signal) => scope.defer(() => retry(flush, { signal })),
  "somebody else's function": (scope) => scope.defer(() => untilAborted(scope.signal)),
  "a function given to use": (scope, signal) => scope.use(() => new Semaphore(1).run(flush, { signal })),
  "a child's step": (scope, signal) => scope.child().defer(() => retry(flush, { signal })),
  "after an await": (scope, signal) =>
    scope.defer(async () => {
      await flush();
      await retry(flush, { signal });
    }),
};

for (const [title, addStep] of Object.entries(BEGUN_TOO_LATE)) {
  test(`a step that begins its work with the scope's signal fails the close: ${title}`, async () => {
    const scope = new Scope();
    addStep(scope, scope.signal);
    const [error] = flattenErrors(await assertRejects(() => scope.close(), AggregateError));
    assertIsError(error, ClosedError, "use the signal that defer() passes");
  });
}

test("a step that waits for a task which the signal stops does not fail the close", async () => {
  const scope = new Scope();
  const poll = async () => {
    while (true) {
      await delay(10);
      await retry(flush, { signal: scope.signal });
    }
  };
  for (const task of [untilAborted(scope.signal), poll()]) {
    watch(task);
    scope.defer(() => task);
  }
  const closing = watch(scope.close());
  await tick(10);
  assertEquals(closing.state, "fulfilled");
});

test("a scope that is moved after the work above it has failed still aborts its streams", async () => {
  const body = upload();
  let heir;
  await assertRejects(() =>
    new Scope().run((scope) => {
      const child = scope.child();
      scope.defer(() => {
        heir = child.move();
      });
      throw failure;
    })
  );
  heir.use(body);
  await heir.close();
  assertEquals(body.outcome, "aborted");
});

test("a lease that run cannot hand over, since the close failed, goes back", async () => {
  const semaphore = new Semaphore(1);
  const scope = new Scope();
  scope.defer(throwing(failure));
  await assertRejects(() => scope.run(() => semaphore.acquire()), AggregateError);
  assertEquals(await semaphore.run(() => "free", { timeout: 0 }), "free");
});

test("run waits for a lease that it cannot hand over to go back", async () => {
  // As a lease of another copy of the package, whose release takes time.
  const lease = { [Symbol.for("leasehold.giveBack")]: () => delay(5) };
  const controller = abortable();
  const running = watch(new Scope({ signal: controller.signal }).run(() => {
    controller.abort();
    return lease;
  }));
  await tick(4);
  assertEquals(running.state, "pending");
  await tick(1);
  assertEquals(running.state, "rejected");
});
