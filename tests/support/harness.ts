// Tests on a fake clock that fail if they leave anything behind. (The runners see to unhandled rejections.)
import FakeTimers from "@sinonjs/fake-timers";
import { assertEquals } from "@std/assert";
import { getEventListeners } from "node:events";
import { it } from "node:test";
import { setImmediate } from "node:timers";
import { checkLeaks } from "../../mod.ts";

let clock, signals, watched, logged;

/** Lets every promise that can settle do so. */
export const flush = () => new Promise((resolve) => setImmediate(resolve));

/** Moves the fake clock on, with promises settling between timers. */
export const tick = (ms) => clock.tickAsync(ms);

export const timerCount = () => clock.countTimers();

export const delay = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));

export const never = () => new Promise(() => {});

export const throwing = (error) => () => {
  throw error;
};

/** Rejects when the signal aborts, as well-behaved work does. */
export const untilAborted = (signal) =>
  new Promise((_, reject) => {
    if (signal.aborted) reject(signal.reason);
    else signal.addEventListener("abort", () => reject(signal.reason), { once: true });
  });

/** An AbortController whose signal must have no listener when the test ends. */
export function abortable() {
  const controller = new AbortController();
  signals.push(controller.signal);
  return controller;
}

/** Shows a promise's `state`, `value` and `error`. It must have settled when the test ends. */
export function watch(promise) {
  const seen = { state: "pending" };
  promise.then(
    (value) => Object.assign(seen, { state: "fulfilled", value }),
    (error) => Object.assign(seen, { state: "rejected", error }),
  );
  watched.push(seen);
  return seen;
}

/** Takes what went to console.error. Whatever is not taken fails the test. */
export const takeLogged = () => logged.splice(0).flat();

export async function isolated(body, { leaks = true } = {}) {
  const { error } = console;
  clock = FakeTimers.install({ toFake: ["setTimeout", "clearTimeout", "performance", "Date"] });
  [signals, watched, logged] = [[], [], []];
  console.error = (...args) => logged.push(args);
  async function run() {
    await body();
    await flush();
    assertEquals(clock.countTimers(), 0, "a timer is left");
    assertEquals(watched.filter(({ state }) => state === "pending").length, 0, "a promise is left pending");
    assertEquals(signals.flatMap((signal) => getEventListeners(signal, "abort")).length, 0, "a listener is left");
    assertEquals(takeLogged(), []);
  }
  try {
    await (leaks ? checkLeaks(run) : run());
  } finally {
    console.error = error;
    clock.uninstall();
  }
}

export function test(title, body, options) {
  it(title, () => isolated(body, options));
}
