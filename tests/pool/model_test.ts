import { assert, assertEquals } from "@std/assert";
import { KeyedPool, LeaseholdError, Pool, SharedPool } from "../../mod.ts";
import { abortable, delay, tick, watch } from "../support/harness.ts";
import { modelTest, pick, takeFrom } from "../support/model.ts";

const FAULT = new Error("planned fault");

// The world outside a pool: hooks that behave as the script says, holders, and the rules they can observe.
function world({ exclusive, limits, hookTimeout }) {
  const [made, held, calls, controllers, violations] = [[], [], [], [], []];
  const expect = (holds, rule) => void (holds || violations.push(rule));
  const creating = [];
  let mood = 0;
  let finishing = false;
  const behave = (then = () => {}) => {
    const fail = () => {
      then(false);
      throw FAULT;
    };
    const choice = finishing ? 0 : (mood = (mood * 7 + 3) % 61) % 9;
    if (choice < 3) return then(true);
    return choice === 3 ? fail() : delay(choice === 8 ? 45 : choice).then(choice === 4 ? fail : () => then(true));
  };
  const hook = (value) => {
    expect(!value.destroys && (!exclusive || !value.holders), "a hook ran on a resource that is held or destroyed");
    value.hooks++;
    return behave(() => void value.hooks--);
  };
  const options = {
    hookTimeout,
    create(key) {
      const value = { key: typeof key === "number" ? key : 0, destroys: 0, holders: 0, hooks: 0, gone: false };
      creating.push(value);
      const alive = [...creating, ...made.filter(({ gone }) => !gone)];
      if (hookTimeout > 45) {
        expect(alive.length <= limits.total, "too many resources in all");
        expect(
          alive.filter((other) => other.key === value.key).length <= limits.perKey,
          "too many resources for a key",
        );
      }
      return behave((works) => (takeFrom(creating, creating.indexOf(value)), works && made.push(value), value));
    },
    destroy(value) {
      expect(value.destroys++ === 0 && !value.holders, "destroyed twice, or while held");
      return behave(() => value.gone = true);
    },
    onError: (error) =>
      expect(error === FAULT || error instanceof LeaseholdError || /new resource/.test(error), String(error)),
  };
  const end = (index, verb) => {
    const lease = takeFrom(held, index);
    if (!lease) return;
    const { value } = lease;
    value.holders--;
    if (verb === "hijack") Object.assign(value, { gone: true, destroys: 1 });
    lease[verb]();
  };
  return {
    options,
    hook,
    made,
    held,
    end,
    acquire(start, b) {
      controllers.push(abortable());
      const number = calls.length;
      const call = start({ signal: controllers.at(-1).signal, timeout: b % 4 ? Infinity : b });
      calls.push(watch(call.then((lease) => {
        if (!lease) return;
        const { value } = lease;
        expect(!value.destroys && !(value.invalidAt <= number), "lent after it was destroyed or invalidated");
        expect(!exclusive || (!value.holders && !value.hooks), "lent twice, or during a hook");
        value.holders++;
        held.push(lease);
      }, options.onError)));
    },
    invalidate(index, invalidate) {
      const value = pick(made, index);
      if (!value) return;
      value.invalidAt ??= calls.length;
      invalidate(value);
    },
    steps: {
      release: (a) => end(a, "release"),
      releaseMore: (a) => end(a, "release"),
      abort: (a) => pick(controllers, a)?.abort(FAULT),
      mood: (a) => void (mood = a),
      tick: (a) => tick(a % 25),
    },
    check: () => assertEquals(violations, []),
    async finish(pool) {
      finishing = true;
      // With the holders letting go and the hooks behaving, every waiter must be served without a close to help.
      for (let round = 0; round < 100 && (held.length > 0 || calls.some(({ state }) => state === "pending")); round++) {
        while (held.length > 0) end(0, "release");
        await tick(50);
      }
      assert(calls.every(({ state }) => state === "fulfilled"), "an acquire is stuck");
      const closing = watch(pool.close().catch((error) => error.errors.forEach(options.onError)));
      await tick(500);
      const { size, inUse, waiting, created } = pool.stats();
      assertEquals([closing.state, violations, size, inUse, waiting, created], ["fulfilled", [], 0, 0, 0, made.length]);
      assert(made.every(({ destroys }) => destroys === 1), "something was not destroyed");
    },
  };
}

function exclusiveOptions({ options, hook }, [a, b, c, d, e, f]) {
  return {
    ...options,
    max: 1 + a % 3,
    min: b % 3 === 0 ? 1 : 0,
    minIdle: b % 5 === 0 ? 1 : 0,
    maxWaiting: c % 4 === 0 ? 1 : Infinity,
    createTimeout: options.hookTimeout,
    ...c % 2 &&
      { validate: hook, validateOn: ["create", "acquire", "release", "idle"].filter((_, bit) => d >> bit & 1) },
    ...e & 1 && { reset: hook },
    ...e & 2 && { activate: hook },
    ...e & 4 && { createRetry: { backoff: () => 3 } },
    ...e & 8 && { warmUp: () => 1 },
    ...f & 1 && { idleTimeout: 15 },
    ...f & 2 && { maxLifetime: 60 },
    ...f & 4 && { maxUses: 3, order: "fifo" },
    checkInterval: 20,
  };
}

const ending = (w) => (a, b) => w.end(a, pick(["destroy", "hijack", "releaseUnused"], b));
const closeRarely = (pool) => (a) => void (a < 8 && watch(pool.close()));

modelTest("Pool model: one holder each, max holds, every acquire settles, all is destroyed once", (...config) => {
  const limits = { total: Infinity, perKey: 0 };
  const w = world({ exclusive: true, limits, hookTimeout: config[6] % 3 ? 1000 : 30 });
  const options = exclusiveOptions(w, config);
  const pool = new Pool(options);
  limits.perKey = options.max;
  let resizes = 0;
  const acquire = (a, b) => w.acquire((given) => a % 5 ? pool.acquire(given) : pool.tryAcquire(given), b);
  return {
    steps: {
      ...w.steps,
      acquire,
      acquireMore: acquire,
      acquireEvenMore: acquire,
      end: ending(w),
      invalidate: (a) => w.invalidate(a, (value) => pool.invalidate(value)),
      rare: (a, b) => void (a % 2 ? pool.clear() : watch(pool.warm(1 + b % 2))),
      resize(a) {
        // A lower limit holds from when the resize resolves.
        limits.perKey = Math.max(limits.perKey, 1 + a % 4);
        const number = ++resizes;
        watch(pool.resize(1 + a % 4).then(() => number === resizes && (limits.perKey = 1 + a % 4)));
      },
      close: closeRarely(pool),
    },
    check(settled) {
      w.check();
      if (settled) assertEquals(pool.stats().inUse, w.held.length);
    },
    finish: () => w.finish(pool),
  };
}, 150);

function keyedModel(w, pool, more) {
  const acquire = (a, b) =>
    w.acquire((given) => (a > 50 && pool.tryAcquire || pool.acquire).call(pool, a % 3, given), b);
  return {
    steps: {
      ...w.steps,
      ...more,
      acquire,
      acquireMore: acquire,
      acquireEvenMore: acquire,
      invalidate: (a) => w.invalidate(a, (value) => pool.invalidate(value.key, value)),
      rare: (a, b) => void watch(a % 2 ? pool.remove(b % 3) : pool.warm(b % 3)),
      close: closeRarely(pool),
    },
    check: w.check,
    finish: () => w.finish(pool),
  };
}

modelTest("KeyedPool model: the same, and maxTotal holds", (...config) => {
  const limits = { total: 1 + config[7] % 4, perKey: 1 + config[0] % 3 };
  const w = world({ exclusive: true, limits, hookTimeout: config[6] % 3 ? 1000 : 30 });
  return keyedModel(w, new KeyedPool({ ...exclusiveOptions(w, config), maxTotal: limits.total }), { end: ending(w) });
}, 150);

modelTest("SharedPool model: nothing held is destroyed, maxTotal holds, all is destroyed once", (a, b, c, d, e) => {
  const limits = { total: 2 + a % 3, perKey: Infinity };
  const w = world({ exclusive: false, limits, hookTimeout: b % 3 ? 1000 : 30 });
  const pool = new SharedPool({
    ...w.options,
    createTimeout: w.options.hookTimeout,
    maxTotal: limits.total,
    perKey: 1 + c % 2,
    idleTimeout: pick([0, 15, Infinity], d),
    ...e % 2 && { validate: w.hook, checkInterval: 20 },
  });
  return keyedModel(w, pool, {});
}, 150);
