import { assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { EventEmitter, getEventListeners, setMaxListeners } from "node:events";
import { listen, SyncScope } from "../../mod.ts";
import { abortable, test } from "../support/harness.ts";
import { modelTest, pick } from "../support/model.ts";

const KINDS = {
  "an EventTarget": () => {
    const target = new EventTarget();
    return { target, add: target.addEventListener, emit: () => target.dispatchEvent(new Event("ping")) };
  },
  "an emitter": () => {
    const target = new EventEmitter();
    return { target, add: target.on, emit: () => target.emit("ping") };
  },
};

for (const [kind, make] of Object.entries(KINDS)) {
  test(`listen on ${kind}: closing takes off that registration, and no other of the same function`, () => {
    const { target, add, emit } = make();
    let calls = 0;
    const listener = function () {
      calls += Number(this === target);
    };
    add.call(target, "ping", listener);
    const first = listen(target, "ping", listener);
    const second = listen(target, "ping", listener, { capture: true });
    emit();
    assertEquals(calls, 3);
    first.close();
    first.close();
    emit();
    assertEquals(calls, 5);
    second[Symbol.dispose]();
    assertEquals(getEventListeners(target, "ping"), [listener]);
  });

  test(`listen on ${kind}: once and signal end it, and its scope lets go of it`, () => {
    const { target, emit } = make();
    const heard = [];
    const controller = abortable();
    using scope = new SyncScope();
    const registrations = [
      listen(target, "ping", () => heard.push("once"), { once: true, signal: abortable().signal }),
      listen(target, "ping", () => heard.push("signal"), { signal: controller.signal }),
      listen(target, "ping", () => heard.push("never"), { signal: AbortSignal.abort() }),
    ].map((registration) => scope.use(registration));
    emit();
    controller.abort();
    emit();
    assertEquals(heard, ["once", "signal"]);
    assertEquals(getEventListeners(target, "ping"), []);
    assertEquals(registrations.map((registration) => scope.hijack(registration)), [false, false, false]);
  });

  modelTest(`listen on ${kind}: a listener is called exactly while it is open, whatever listeners do`, () => {
    const { target, emit } = make();
    setMaxListeners(1000, target);
    const all = [];
    const failure = new Error("failed");
    let isWrong = false;
    const steps = {
      add(a, b) {
        const one = { isOpen: true, calls: 0 };
        one.registration = listen(target, "ping", () => {
          isWrong ||= !one.isOpen;
          one.calls++;
          if (a % 4 === 0) one.isOpen = false;
          if (b % 3 === 0) steps.close(a);
          if (b % 7 === 0 && all.length < 100) steps.add(b, b + 1);
          // An EventTarget would report it as uncaught.
          if (b === 1 && target instanceof EventEmitter) throw failure;
        }, { once: a % 4 === 0 });
        all.push(one);
      },
      close(a) {
        const one = pick(all, a);
        one?.registration.close();
        if (one) one.isOpen = false;
      },
      emit() {
        const before = all.map((one) => ({ one, calls: one.calls }));
        try {
          emit();
        } catch (error) {
          return assertStrictEquals(error, failure);
        }
        for (const { one, calls } of before) if (one.isOpen) assertEquals(one.calls, calls + 1);
      },
    };
    const check = () => {
      assertEquals(isWrong, false);
      assertEquals(getEventListeners(target, "ping").length, all.filter((one) => one.isOpen).length);
    };
    return {
      steps,
      check,
      finish() {
        all.forEach((_, index) => steps.close(index));
        check();
      },
    };
  });
}

test("listen: passes on an emitter's arguments, and prefers `on` where the object is no real EventTarget", () => {
  const socket = Object.assign(new EventEmitter(), { addEventListener() {}, removeEventListener() {} });
  const heard = [];
  using _ping = listen(socket, "ping", (...args) => heard.push(args));
  socket.emit("ping", 1, 2);
  assertEquals(heard, [[1, 2]]);
});

test("listen: bad arguments are named", () => {
  const target = new EventTarget();
  assertThrows(() => listen(null, "ping", () => {}), TypeError, '"target" must be an EventTarget or an emitter');
  assertThrows(() => listen({ on() {} }, "ping", () => {}), TypeError, '"target"');
  assertThrows(() => listen(target, undefined, () => {}), TypeError, '"type"');
  assertThrows(() => listen(target, "ping", {}), TypeError, '"listener"');
  assertThrows(() => listen(target, "ping", () => {}, true), TypeError, '"options"');
  assertEquals(getEventListeners(target, "ping"), []);
});
