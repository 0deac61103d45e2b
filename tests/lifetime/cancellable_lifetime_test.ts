import { assert, assertEquals, assertIsError, assertRejects, assertThrows } from "@std/assert";
import { AsyncLocalStorage } from "node:async_hooks";
import { getEventListeners } from "node:events";
import { CancellableLifetime, ClosedError, LeakError, ReleasedError, TimeoutError } from "../../mod.ts";
import { abortable, flush, test, throwing, tick, untilAborted, watch } from "../support/harness.ts";
import { modelTest, pick } from "../support/model.ts";

test("lifetime: cancel refuses checkouts at once, and resolves after the last release", async () => {
  const lifetime = new CancellableLifetime({ name: "jobs" });
  const [first, second] = [lifetime.checkout(), lifetime.tryCheckout()];
  const cancel = watch(lifetime.cancel());
  assertThrows(() => lifetime.checkout(), ClosedError, 'Cannot check out of lifetime "jobs": it is cancelled');
  assertEquals([lifetime.tryCheckout(), lifetime.cancelled, lifetime.signal.aborted], [undefined, true, true]);
  first.release();
  first[Symbol.dispose]();
  assertThrows(() => first.value, ReleasedError);
  await flush();
  assertEquals([cancel.state, lifetime.checkouts, first.released, second.released], ["pending", 1, true, false]);
  second.release();
  await flush();
  assertEquals(cancel.state, "fulfilled");
});

test("lifetime: a cancel that times out says who is holding it up", async () => {
  const lifetime = new CancellableLifetime();
  using held = new DisposableStack();
  for (const purpose of ["report", "report", undefined, ..."abcde"]) held.use(lifetime.checkout(purpose));
  lifetime.checkout("report").release();
  const cancel = watch(lifetime.cancel({ timeout: 100 }));
  await tick(100);
  assertIsError(cancel.error, TimeoutError, "within 100 ms: 8 in use (report ×2, a, b, c, d, …)");
});

test("lifetime: an aborted cancel still cancels", async () => {
  const lifetime = new CancellableLifetime();
  using _ = lifetime.checkout();
  assertEquals(await assertRejects(() => lifetime.cancel({ signal: AbortSignal.abort("stop") })), "stop");
  assert(lifetime.cancelled);
});

test("lifetime: run holds a checkout however fn ends, in the caller's context", async () => {
  const lifetime = new CancellableLifetime();
  const context = new AsyncLocalStorage();
  assertEquals(await context.run("mine", () => lifetime.run(() => [lifetime.checkouts, context.getStore()])), [
    1,
    "mine",
  ]);
  await assertRejects(() => lifetime.run(throwing(new Error("boom"))), Error, "boom");
  const wrappingUp = watch(lifetime.run(untilAborted));
  await lifetime[Symbol.asyncDispose]();
  await assertRejects(() => lifetime.run(() => {}), ClosedError);
  await flush();
  assertIsError(wrappingUp.error, ClosedError);
});

test("lifetime: its signal option cancels it, with that reason", () => {
  const controller = abortable();
  const lifetime = new CancellableLifetime({ signal: controller.signal });
  controller.abort("stop");
  assertEquals([lifetime.cancelled, lifetime.signal.reason], [true, "stop"]);
  assert(new CancellableLifetime({ signal: controller.signal }).cancelled);
});

test("lifetime: bad arguments change nothing", async () => {
  assertThrows(() => new CancellableLifetime("jobs"), TypeError, "an object of options");
  assertThrows(() => new CancellableLifetime({ name: 1 }), TypeError, '"name"');
  const lifetime = new CancellableLifetime();
  assertThrows(() => lifetime.checkout({ purpose: "x" }), TypeError, '"purpose"');
  await assertRejects(() => lifetime.cancel({ timeout: -5 }), RangeError, "got -5");
  assertEquals([lifetime.cancelled, lifetime.checkouts], [false, 0]);
});

modelTest("lifetime model: cancel resolves exactly when no checkout is open", () => {
  const lifetime = new CancellableLifetime();
  const [leases, cancels, controllers] = [[], [], []];
  const open = () => leases.filter((lease) => !lease.released).length;
  return {
    steps: {
      checkout() {
        const lease = lifetime.tryCheckout("work");
        assertEquals(lease === undefined, cancels.length > 0);
        if (lease) leases.push(lease);
      },
      release: (a) => pick(leases, a)?.release(),
      cancel(a, b) {
        if (leases.length < a % 6) return;
        controllers.push(abortable());
        cancels.push(watch(lifetime.cancel({ timeout: b, signal: controllers.at(-1).signal })));
      },
      abort: (a) => pick(controllers, a)?.abort(),
      tick,
    },
    check(settled) {
      assertEquals(lifetime.checkouts, open());
      if (settled) assert(cancels.every(({ state }) => state !== (open() > 0 ? "fulfilled" : "pending")));
    },
    finish: () => leases.forEach((lease) => lease.release()),
  };
});

test("lifetime: a cancel takes its listener off the signal", async () => {
  const { signal } = abortable();
  await new CancellableLifetime({ signal }).cancel();
  assertEquals(getEventListeners(signal, "abort"), []);
});

test("lifetime: run holds its checkout until the promise of fn has settled", async () => {
  const lifetime = new CancellableLifetime();
  const running = lifetime.run(flush);
  assertEquals(lifetime.checkouts, 1);
  await running;
  assertEquals(lifetime.checkouts, 0);
});

test("lifetime: close and closed are cancel and cancelled, as on other owners", async () => {
  const lifetime = new CancellableLifetime();
  const checkout = lifetime.checkout("upload");
  assertEquals(lifetime.closed, false);
  const [limited, patient] = [watch(lifetime.close({ timeout: 10 })), watch(lifetime.close())];
  assertEquals([lifetime.closed, lifetime.cancelled, lifetime.signal.aborted], [true, true, true]);
  await tick(10);
  assertIsError(limited.error, TimeoutError, "upload");
  assertEquals(patient.state, "pending");
  checkout.release();
  await flush();
  assertEquals(patient.state, "fulfilled");
});

test("lifetime: with grace, checkouts are refused at once, and the signal aborts after the grace", async () => {
  const outer = abortable();
  const lifetime = new CancellableLifetime({ grace: 100, signal: outer.signal });
  const running = watch(lifetime.run((signal) => new Promise((resolve) => signal.addEventListener("abort", resolve))));
  outer.abort("stop");
  assertEquals(lifetime.tryCheckout(), undefined);
  await tick(99);
  assertEquals([lifetime.signal.aborted, running.state], [false, "pending"]);
  await tick(1);
  assertEquals([lifetime.signal.reason, running.state], ["stop", "fulfilled"]);
  assertThrows(() => new CancellableLifetime({ grace: -1 }), RangeError, '"grace"');
});

test("lifetime: while leaks are tracked, a holder is suspected only two seconds after the grace", async () => {
  const errors = [];
  const lifetime = new CancellableLifetime({ grace: 3000, onError: (error) => errors.push(error) });
  using _slow = lifetime.checkout();
  watch(lifetime.cancel());
  await tick(4999);
  assertEquals(errors, []);
  await tick(1);
  assertIsError(errors[0], LeakError, "after 5000 ms, 1 lease is still open");
});

modelTest("lifetime model: the signal aborts when the grace is over, or the last checkout is back", (choice) => {
  const grace = pick([0, 20, 100, Infinity], choice);
  const lifetime = new CancellableLifetime({ grace });
  const leases = [];
  let sinceCancel;
  return {
    steps: {
      checkout: () => void leases.push(lifetime.tryCheckout()),
      checkoutAgain: () => void leases.push(lifetime.tryCheckout()),
      release: (a) => pick(leases, a)?.release(),
      cancel(a) {
        if (a > 15) return;
        sinceCancel ??= 0;
        watch(lifetime.cancel());
      },
      async tick(a) {
        await tick(a);
        if (sinceCancel !== undefined) sinceCancel += a;
      },
    },
    check() {
      assertEquals(lifetime.signal.aborted, lifetime.cancelled && (sinceCancel >= grace || lifetime.checkouts === 0));
    },
    finish: () => leases.forEach((lease) => lease?.release()),
  };
});
