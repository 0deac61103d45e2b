import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { ClosedError, Transaction } from "../../mod.ts";
import { delay, takeLogged, test, throwing, tick, watch } from "../support/harness.ts";
import { modelTest } from "../support/model.ts";

function begin({ commit, rollback, ...options } = {}) {
  const log = [];
  const logging = (name, fn) => () => (log.push(name), fn?.());
  return [
    new Transaction({ commit: logging("commit", commit), rollback: logging("rollback", rollback), ...options }),
    log,
  ];
}

test("Transaction rolls back unless committed, and cannot commit after that", async () => {
  const [tx, log] = begin();
  {
    await using _ = tx;
    assertEquals(tx.state, "open");
  }
  await assertRejects(() => tx.commit(), ClosedError, "a rollback came first");
  assertEquals([tx.state, log], ["rolled-back", ["rollback"]]);
});

test("Transaction commits once, and the block's end waits for a commit under way", async () => {
  const [tx, log] = begin({ commit: () => delay(10) });
  const calls = [tx.commit(), tx.commit(), tx[Symbol.asyncDispose]()].map(watch);
  await tick(9);
  assert(calls.every(({ state }) => state === "pending"));
  await tick(1);
  await tx.rollback();
  assertEquals([tx.state, log], ["committed", ["commit"]]);
});

test("Transaction stays open after a failed commit", async () => {
  const [tx, log] = begin({ commit: throwing(new Error("busy")) });
  await assertRejects(() => tx.commit(), Error, "busy");
  await assertRejects(() => tx.commit(), Error, "busy");
  await tx.rollback();
  assertEquals([tx.state, log], ["rolled-back", ["commit", "commit", "rollback"]]);
});

test("Transaction never rolls back, or repeats, a commit that may have happened", async () => {
  for (const isOutcomeUnknown of [() => true, throwing("cannot tell")]) {
    const [tx, log] = begin({ commit: throwing(new Error("lost")), isOutcomeUnknown });
    await assertRejects(() => tx.commit(), Error, "lost");
    await assertRejects(() => tx.commit(), Error, "lost");
    await tx.rollback();
    assertEquals([tx.state, log], ["unknown", ["commit"]]);
  }
  assertEquals(takeLogged(), ["cannot tell"]);
});

test("Transaction does not claim a rollback that failed, nor throw its error twice", async () => {
  const [tx, log] = begin({ rollback: throwing(new Error("gone")) });
  await assertRejects(() => tx.rollback(), Error, "gone");
  await tx[Symbol.asyncDispose]();
  assertEquals([tx.state, log], ["unknown", ["rollback"]]);
});

test("Transaction wants both functions", () => {
  assertThrows(() => new Transaction({ commit() {} }), TypeError, '"rollback" must be a function');
});

modelTest("Transaction model: one thing at a time, and nothing after a verdict", () => {
  let outcome, busy = false, over = false, broken = false;
  const act = (isLast) => async () => {
    broken ||= busy || over;
    busy = true;
    await delay(20);
    busy = false;
    over = isLast || outcome !== "fails";
    if (outcome !== "works") throw outcome;
  };
  const tx = new Transaction({
    commit: act(false),
    rollback: act(true),
    isOutcomeUnknown: (error) => error === "lost",
  });
  const call = (verb) => (a) => {
    outcome = ["works", "lost", "fails", "fails", "fails"][a % 5];
    watch(tx[verb]());
  };
  return {
    steps: { commit: call("commit"), commitAgain: call("commit"), rollback: call("rollback"), tick },
    check: (settled) => assert(!broken && (!settled || over === (tx.state !== "open"))),
    async finish() {
      watch(tx.rollback());
      await tick(100);
      assert(over && !broken && tx.state !== "open");
    },
  };
});

test("Transaction: a second commit shares the first, though a rollback waits behind it", async () => {
  const transaction = new Transaction({ commit: () => delay(5), rollback: throwing("rolled back") });
  const calls = [transaction.commit(), transaction.rollback(), transaction.commit()].map(watch);
  await tick(5);
  assertEquals(calls.map(({ state }) => state), ["fulfilled", "fulfilled", "fulfilled"]);
  assertEquals(transaction.state, "committed");
});
