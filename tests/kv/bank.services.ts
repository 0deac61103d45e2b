// Tellers in processes of their own move money under locks, while etcd's members and the tellers are killed or frozen.
// Each fault lasts until its effect is seen, and the verdict comes from etcd's history, so no clock decides anything.
//
// Keys: `bank/BRANCH/account/N`, `bank/BRANCH/TOKEN/transfer` (the marker) and `bank/BRANCH/TOKEN/note/NAME`.
import { assert, assertEquals } from "@std/assert";
import { it } from "node:test";
import { Scope } from "../../mod.ts";
import { commandFor, start, until } from "../support/child.ts";
import { leaderOf, startEtcd, tiedToTest } from "../support/servers.ts";

const ACCOUNTS = ["north", "south"].flatMap((branch) => [0, 1, 2, 3].map((n) => `${branch}/account/${n}`));
const OPENING_BALANCE = 1000;
const PATIENCE = 90_000;

const linesOf = (teller) => teller.stdout.split("\n").slice(0, -1).map((line) => JSON.parse(line));
const reportsOf = (tellers) => tellers.flatMap(linesOf).filter(({ outcome }) => outcome);
const acknowledgedBy = (tellers) => reportsOf(tellers).filter(({ outcome }) => outcome === "acknowledged");
const tell = (teller, order) => teller.child.stdin.write(`${JSON.stringify(order)}\n`);

/** Waits until `find` gives something, and gives that. */
async function waitFor({ tellers }, what, find) {
  let found;
  await until(what, async () => {
    for (const { ended, stderr } of tellers) assert(!ended, `A teller has ended:\n${stderr}`);
    found = await find();
    return found;
  }, PATIENCE);
  return found;
}

/** Repeats a request that is safe to repeat until the member answers it. */
async function ask(member, path, body) {
  let reply;
  await until(`an answer to ${path}`, async () => {
    reply = await member.post(path, body).catch(() => ({}));
    return reply.header;
  }, PATIENCE);
  return reply;
}

/** The read is linearizable, so a member that answers has a quorum and has caught up. */
const revisionAt = async (member) => Number((await ask(member, "kv/range", { key: btoa("none") })).header.revision);

/** Waits until every teller has made a transfer under a lock that is granted from here on. */
async function business(bank, member) {
  const revision = await revisionAt(member);
  const hasWorked = (teller) => acknowledgedBy([teller]).some(({ token }) => token > revision);
  await waitFor(bank, "a transfer by every teller", () => bank.tellers.every(hasWorked));
}

const OUTAGES = {
  kill: { begin: (member) => member.stop("SIGKILL"), end: (member) => member.start() },
  freeze: { begin: (member) => member.kill("SIGSTOP"), end: (member) => member.kill("SIGCONT") },
};

/** The victim must fall silent, one of the others must lead, and business must go on both without it and with it back. */
async function outage(bank, { begin, end }, role) {
  const leader = await leaderOf(bank.members);
  const victim = role === "leader" ? leader : bank.members.find((member) => member !== leader);
  const survivors = bank.members.filter((member) => member !== victim);
  await begin(victim);
  const answers = () => victim.post("maintenance/status").then(() => true, () => false);
  // A frozen member is given up on after 5 s, which also keeps it frozen for longer than a lock's ttl.
  const silence = waitFor(bank, `the ${role} to fall silent`, async () => !await answers());
  await Promise.all([silence, leaderOf(survivors).then((successor) => business(bank, successor))]);
  await end(victim);
  await business(bank, victim);
}

/** Freezes a teller between its read and its write, until another has made a transfer under the same lock. */
async function freezeTeller(bank, teller, { branch, token }) {
  teller.kill("SIGSTOP");
  const isSuccessor = (report) => report.branch === branch && report.token > token;
  await waitFor(bank, "the lock to pass on", () => acknowledgedBy(bank.tellers).some(isSuccessor));
  teller.kill("SIGCONT");
  tell(teller, "go on");
}

/** Orders a transfer with a fault until its report is as `expected`: a slow etcd can get in the way of any one try. */
async function provoke(bank, teller, order, expected) {
  const reports = [];
  while (reports.length < 8) {
    const seen = linesOf(teller).length;
    const next = (matches) => waitFor(bank, `a ${order.fault}`, () => linesOf(teller).slice(seen).find(matches));
    tell(teller, order);
    const { waiting } = await next((line) => line.waiting || line.fault);
    if (waiting) await freezeTeller(bank, teller, waiting);
    const report = await next((line) => line.fault);
    if (Object.keys(expected).every((name) => `${report[name]}` === `${expected[name]}`)) return;
    reports.push(report);
    // The audit says more about a write that should have been refused.
    if (waiting && report.outcome === "acknowledged") audit(await historyAt(bank.members[0]));
  }
  throw new Error(`Expected ${JSON.stringify(expected)}, got ${JSON.stringify(reports)}`);
}

/** Every change that a member has on record, as a map from revision to changes. A deletion has no `value`. */
async function historyAt(member) {
  const last = await revisionAt(member);
  const request = { create_request: { key: btoa("\0"), range_end: btoa("\0"), start_revision: 1 } };
  const init = { method: "POST", body: JSON.stringify(request), signal: AbortSignal.timeout(PATIENCE) };
  const response = await fetch(`${member.url}/v3/watch`, init);
  const decoder = new TextDecoder();
  const history = new Map();
  let unread = "";
  for await (const chunk of response.body) {
    const lines = (unread + decoder.decode(chunk, { stream: true })).split("\n");
    unread = lines.pop();
    for (const { type, kv } of lines.flatMap((line) => JSON.parse(line).result.events ?? [])) {
      const revision = Number(kv.mod_revision);
      const value = type === "DELETE" ? undefined : atob(kv.value ?? "");
      if (!history.has(revision)) history.set(revision, []);
      history.get(revision).push({ key: atob(kv.key), value, created: Number(kv.create_revision) });
    }
    if (history.has(last)) break;
  }
  // An empty etcd is at revision 1.
  for (let revision = 2; revision <= last; revision++) assert(history.has(revision), `Revision ${revision} is missing`);
  return history;
}

/** Replays the history and checks every revision. Gives the transfers that were made, as `BRANCH/TOKEN`. */
function audit(history) {
  const holders = new Map();
  const balances = new Map();
  const markers = new Map();
  for (const [revision, changes] of history) {
    const moved = {};
    const ordered = {};
    for (const { key, value, created } of changes) {
      const lock = /^leasehold\/(\w+)#1$/.exec(key);
      if (lock) holders.set(lock[1], value === undefined ? undefined : created);
      if (!key.startsWith("bank/")) continue;
      const [, branch, token, kind] = key.split("/");
      if (token === "account") {
        const account = key.slice("bank/".length);
        if (balances.has(account)) moved[account] = Number(value) - balances.get(account);
        balances.set(account, Number(value));
        continue;
      }
      if (kind === "transfer") {
        assert(!markers.has(`${branch}/${token}`), `Revision ${revision} wrote ${key} a second time`);
        markers.set(`${branch}/${token}`, value);
        // Claiming a marker needs no lock.
        if (value === "cancelled") continue;
        const { from, to, amount } = JSON.parse(value);
        Object.assign(ordered, { [from]: -amount, [to]: amount });
      }
      const holder = holders.get(branch);
      assert(holder === Number(token), `A lost lock wrote ${key} at revision ${revision}: the holder was ${holder}`);
    }
    assertEquals(moved, ordered, `Revision ${revision} moved ${JSON.stringify(moved)}, unlike its transfer`);
    const total = [...balances.values()].reduce((sum, balance) => sum + balance, 0);
    assertEquals(total, ACCOUNTS.length * OPENING_BALANCE, `The total is ${total} at revision ${revision}`);
  }
  return [...markers.keys()].filter((id) => markers.get(id) !== "cancelled");
}

async function openBank(scope) {
  const members = await startEtcd(scope, 3);
  const keys = ACCOUNTS.map((account) => btoa(`bank/${account}`));
  await ask(members[0], "kv/txn", {
    compare: [{ key: keys[0], target: "CREATE", create_revision: "0" }],
    success: keys.map((key) => ({ request_put: { key, value: btoa(`${OPENING_BALANCE}`) } })),
  });
  const urls = members.map(({ url }) => url);
  // Each teller begins at another member, so that whichever fails has a client.
  const tellers = urls.map((_, first) => {
    const endpoints = [...urls.slice(first), ...urls.slice(0, first)];
    return scope.use(start(tiedToTest([...commandFor("tests/fixtures/bank_teller.ts"), ...endpoints])));
  });
  return { members, tellers };
}

it("KeyValue: a bank stays right while members are killed and frozen, and tellers lose their locks", async () => {
  await using scope = new Scope();
  const bank = await openBank(scope);
  const { members, tellers } = bank;
  await business(bank, members[0]);

  await outage(bank, OUTAGES.freeze, "leader");
  await outage(bank, OUTAGES.kill, "leader");
  await outage(bank, OUTAGES.freeze, "follower");
  await outage(bank, OUTAGES.kill, "follower");

  // It must be etcd that refuses each write of a lost lock, so the answers to them are counted.
  const refusals = {
    transaction: { outcome: "refused", answeredAfterFreeze: 1 },
    plain: { outcome: "refused", others: Array(5).fill("refused"), answeredAfterFreeze: 6 },
  };
  for (const [style, refusal] of Object.entries(refusals)) {
    await provoke(bank, tellers[0], { style, fault: "freeze" }, refusal);
    await provoke(bank, tellers[1], { style, fault: "lost reply" }, { settled: "made" });
    await provoke(bank, tellers[2], { style, fault: "late request" }, { settled: "cancelled", arrivedLate: true });
  }
  await business(bank, members[0]);

  for (const { child } of tellers) child.stdin.end();
  for (const { done } of tellers) {
    const { status, stderr } = await done;
    assertEquals(status, 0, stderr);
  }
  const reported = reportsOf(tellers)
    .filter(({ outcome, settled }) => outcome === "acknowledged" || settled === "made")
    .map(({ branch, token }) => `${branch}/${token}`);
  for (const member of members) assertEquals(audit(await historyAt(member)).sort(), reported.sort());
});
