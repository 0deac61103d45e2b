// Which clock ages and deadlines follow when the globals have been replaced.
import FakeTimers from "@sinonjs/fake-timers";
import { assert, assertEquals, assertThrows } from "@std/assert";
import { it, mock } from "node:test";
import { CircuitBreaker, IDPool, Pool, trackLeaks } from "../../../mod.ts";
import { DistributedLeases, memoryStore } from "../../../src/distributed/mod.ts";
import { isVersion, pause } from "../../support/child.ts";

function replace(target, name, value) {
  const original = target[name];
  target[name] = value;
  return { [Symbol.dispose]: () => target[name] = original };
}

/** Wraps `setTimeout` and `Date.now`, as an instrumentation library does. `step` moves the wall clock. */
function instrument() {
  const [realTimeout, realNow] = [setTimeout, Date.now];
  let offset = 0;
  const timeout = replace(globalThis, "setTimeout", (...args) => realTimeout(...args));
  const date = replace(Date, "now", () => realNow() + offset);
  return {
    step: (ms) => offset += ms,
    [Symbol.dispose]() {
      timeout[Symbol.dispose]();
      date[Symbol.dispose]();
    },
  };
}

/** How much older a lease gets during `act`. */
function ageing(act) {
  using leaks = trackLeaks();
  using _id = new IDPool().lease();
  act();
  return leaks.open()[0].age;
}

it("with wrapped globals, a step of the wall clock ends no distributed lease and no cooldown", async () => {
  using wall = instrument();
  await using leases = new DistributedLeases({ store: memoryStore(), ttl: 60_000 });
  await using lease = await leases.acquire("job");
  const breaker = new CircuitBreaker({ threshold: 1, cooldown: 60_000 });
  await breaker.run(() => Promise.reject(new Error("down"))).catch(() => {});
  wall.step(3_600_000);
  await pause(5);
  assertEquals([await leases.tryAcquire("job"), lease.signal.aborted, breaker.state], [undefined, false, "open"]);
});

it("with wrapped globals, ages ignore the wall clock in both directions", () => {
  using wall = instrument();
  for (const ms of [3_600_000, -3_600_000]) {
    const age = ageing(() => wall.step(ms));
    assert(age >= 0 && age < 60_000, `aged by ${age} ms`);
  }
});

it("ages follow the Date of node:test, whose mock timers Deno 2.8.0 lacks", () => {
  const enable = () => mock.timers.enable({ apis: ["setTimeout", "Date"] });
  if (isVersion("deno", "2.8.0")) {
    assertThrows(enable, Error, "Not implemented");
    return;
  }
  enable();
  using _reset = { [Symbol.dispose]: () => mock.timers.reset() };
  assertEquals(ageing(() => mock.timers.tick(5000)), 5000);
});

it("ages follow the Date of sinon, also behind a spy on setTimeout", () => {
  const clock = FakeTimers.install({ toFake: ["setTimeout", "clearTimeout", "Date"] });
  using _uninstall = { [Symbol.dispose]: clock.uninstall };
  assertEquals(ageing(() => clock.tick(5000)), 5000);
  using _spy = replace(globalThis, "setTimeout", (...args) => clock.setTimeout(...args));
  assertEquals(ageing(() => clock.tick(5000)), 5000);
});

it("ages follow a Date with the mark of @std/testing/time", () => {
  const clock = FakeTimers.createClock();
  const fakeTimeNow = () => clock.now;
  const date = new Proxy(Date, { get: (real, name) => name === "now" ? fakeTimeNow : real[name] });
  using _date = replace(globalThis, "Date", date);
  using _timeout = replace(globalThis, "setTimeout", (...args) => clock.setTimeout(...args));
  assertEquals(ageing(() => clock.tick(5000)), 5000);
});

it("under fake timers without a mark, an idle timeout still fires with its timer", async () => {
  const clock = FakeTimers.createClock();
  using _set = replace(globalThis, "setTimeout", (...args) => clock.setTimeout(...args));
  using _clear = replace(globalThis, "clearTimeout", (handle) => clock.clearTimeout(handle));
  await using pool = new Pool({ create: () => ({}), idleTimeout: 60_000 });
  (await pool.acquire()).release();
  await clock.tickAsync(60_001);
  assertEquals(pool.stats().size, 0);
});
