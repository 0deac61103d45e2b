// Nests the wrappers at random around every kind of owner. MODEL_SEED and MODEL_RUNS explore further.
import { assertEquals } from "@std/assert";
import fc from "fast-check";
import process from "node:process";
import { it } from "node:test";
import { abortable, delay, isolated, tick, watch } from "../support/harness.ts";
import { pick } from "../support/model.ts";
import { ignore, OWNERS, patiently, release, RUNNERS, WRAPPERS } from "../support/nesting.ts";

/** Longer than any call can take. */
const LONG_ENOUGH = 5000;

// Times are few, so that grants, aborts and timeouts often come in the same millisecond.
const time = fc.noBias(fc.nat(9));
const oneOf = (...values) => fc.noBias(fc.constantFrom(...values));
const plain = (fields) => fc.record(fields, { noNullPrototype: true });
// An array with a `minLength` would not shrink to its first item alone.
const listOf = (item, most) => fc.tuple(item, fc.array(item, { maxLength: most - 1 })).map((parts) => parts.flat());

const anyCall = plain({
  // Outermost first.
  layers: listOf(
    plain({
      wrapper: oneOf(...Object.keys(WRAPPERS)),
      ms: time,
      runner: oneOf(...RUNNERS),
      passesSignal: oneOf(true, true, false),
    }),
    4,
  ),
  owner: oneOf(...Object.keys(OWNERS)),
  // What the innermost function does, each time that it is called.
  turns: listOf(
    plain({
      lease: oneOf("returned", "returned after work", "used"),
      ms: time,
      fails: oneOf(false, false, true),
      onAbort: oneOf("rejects with the reason", "rejects with an AbortError", "goes on"),
    }),
    3,
  ),
  abortAt: fc.option(time, { freq: 2 }),
});

class BackendError extends Error {}

class World {
  /** What breakers and their like got wrong. */
  misjudged = [];
  /** The wrappers and innermost functions that have been called, and have not ended. */
  running = new Set();
  #owners = new Map();
  #toClose = [];
  #signals = new Set();
  #leases = [];

  owner(kind) {
    if (!this.#owners.has(kind)) this.#owners.set(kind, this.closeAtEnd(OWNERS[kind].make()));
    return this.#owners.get(kind);
  }

  closeAtEnd(owner) {
    this.#toClose.push(owner);
    return owner;
  }

  /** Begins to close every owner. One that still has a lease out never finishes, which fails the test. */
  close() {
    for (const owner of this.#toClose) {
      if (owner[Symbol.asyncDispose]) watch(owner[Symbol.asyncDispose]());
      else owner[Symbol.dispose]?.();
    }
  }

  async take(kind, signal) {
    const lease = await OWNERS[kind].take(this.owner(kind), patiently(signal));
    // A batch stands for the leases in it.
    for (const each of Array.isArray(lease) ? lease : [lease]) this.#leases.push({ kind, lease: each });
    return lease;
  }

  leasesOut() {
    return this.#leases.filter(({ lease }) => !lease.released);
  }

  /** Runs `fn` without handling its rejection, so that the runner fails the test if the package does not either. */
  async follow(name, signal, fn) {
    const entry = { name };
    if (signal) this.#signals.add(signal);
    this.running.add(entry);
    try {
      return await fn();
    } finally {
      this.running.delete(entry);
    }
  }

  blame(judge, errors) {
    if (errors.every((error) => this.#isCancellation(error))) this.misjudged.push(`${judge} counted ${errors[0]}`);
  }

  excuse(judge, error) {
    if (error instanceof BackendError) this.misjudged.push(`${judge} passed over a real failure`);
  }

  /** Goes by the signals that the work was given, not by the package's own rule. A timeout is a verdict. */
  #isCancellation(error) {
    const reason = error.name === "AbortError" ? error.cause ?? error : error;
    return reason.name !== "TimeoutError" && [...this.#signals].some((signal) => signal.reason === reason);
  }
}

function backend({ ms, fails, onAbort }, signal) {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      signal?.removeEventListener("abort", stop);
      if (fails) reject(new BackendError("backend failed"));
      else resolve();
    }, ms);
    function stop() {
      clearTimeout(timer);
      // Node's own functions reject in the second way.
      if (onAbort === "rejects with the reason") reject(signal.reason);
      else reject(Object.assign(new Error("aborted", { cause: signal.reason }), { name: "AbortError" }));
    }
    if (onAbort === "goes on") return;
    if (signal?.aborted) stop();
    else signal?.addEventListener("abort", stop, { once: true });
  });
}

async function useOwner(world, kind, turn, signal) {
  const lease = await world.take(kind, turn.onAbort === "goes on" ? undefined : signal);
  if (turn.lease === "returned") return lease;
  try {
    await backend(turn, signal);
  } catch (error) {
    await release(lease);
    throw error;
  }
  if (turn.lease === "returned after work") return lease;
  await release(lease);
}

function nest(world, { layers, owner, turns }) {
  let count = 0;
  const innermost = (signal) => world.follow(owner, signal, () => useOwner(world, owner, pick(turns, count++), signal));
  return layers.reduceRight((inner, { wrapper, ms, runner, passesSignal }) => (signal) => {
    const context = { signal: passesSignal ? signal : undefined, ms, runner, onError: ignore, world };
    return world.follow(wrapper, signal, () => WRAPPERS[wrapper](inner, context));
  }, innermost);
}

async function makeCall(world, call) {
  const controller = abortable();
  if (call.abortAt !== null) setTimeout(() => controller.abort(), call.abortAt);
  const lease = await nest(world, call)(controller.signal).catch((error) => {
    // Such an error is a mistake in the model or the package, and must not pass for a failed call.
    if (error instanceof TypeError || error instanceof RangeError) throw error;
  });
  if (lease === undefined) return;
  const early = [lease].flat().filter(({ released }) => released);
  assertEquals(early.length, 0, "the caller was given a lease that had been released");
  await delay(3);
  await release(lease);
}

/** Makes random calls side by side, and has `check` look at the world once all should have ended. */
function nestingTest(title, check) {
  const property = fc.asyncProperty(listOf(anyCall, 3), fc.boolean(), (calls, tracksLeaks) =>
    isolated(async () => {
      const world = new World();
      const outcome = watch(Promise.all(calls.map((call) => makeCall(world, call))));
      await tick(LONG_ENOUGH);
      if (outcome.state === "rejected") throw outcome.error;
      assertEquals([...world.running], [], "a call has not settled");
      await check(world);
      world.close();
      await tick(LONG_ENOUGH);
    }, { leaks: tracksLeaks }));
  const seed = Number(process.env.MODEL_SEED ?? 20261220);
  it(title, () => fc.assert(property, { seed, numRuns: Number(process.env.MODEL_RUNS ?? 300) }));
}

nestingTest("however the wrappers are nested, every call settles and every lease goes back", (world) => {
  assertEquals(world.leasesOut().map(({ kind }) => kind), [], "a lease is still out");
});

nestingTest("however the wrappers are nested, a cancellation is not held against a backend", async (world) => {
  assertEquals(world.misjudged, []);
  // Lost leases are the other test's subject.
  await Promise.all(world.leasesOut().map(({ lease }) => release(lease)));
});
