// Answers that only some versions of etcd give.
import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import { createServer } from "node:http";
import { it } from "node:test";
import { Scope } from "../../mod.ts";
import { DistributedLeases, etcdStore } from "../../src/distributed/mod.ts";
import { KeyValue } from "../../src/kv/mod.ts";
import { flush, test, untilAborted } from "../support/harness.ts";
import { HOST, listen } from "../support/servers.ts";
import { captureWarnings } from "./warnings.ts";

const header = { cluster_id: "1", revision: "7" };

/** What a healthy member would answer to one client whose claims all find the name free. */
function answer(path, body) {
  if (path === "lease/grant") return { header, ID: body.ID };
  if (path !== "kv/txn") return { header };
  const put = body.success?.[0]?.request_txn?.success[0].request_put;
  const kvs = put ? [{ ...put, create_revision: "7" }] : [];
  return { header, succeeded: true, responses: [{ response_range: { kvs } }] };
}

/** Takes a lock five times from a member whose status is given by `status`. Gives how often that was asked for. */
async function lockRepeatedly(status) {
  let asked = 0;
  const fetch = async (url, { body, signal }) => {
    const path = url.split("/v3/")[1];
    if (path === "maintenance/status") {
      asked++;
      return await status(signal);
    }
    await flush();
    return Response.json(answer(path, JSON.parse(body)));
  };
  await using leases = new DistributedLeases({ store: etcdStore({ endpoints: ["http://etcd.invalid"], fetch }) });
  for (let turn = 0; turn < 5; turn++) assertEquals(await leases.run("lock", ({ token }) => token), 7n);
  return asked;
}

const reports = (version) => () => Response.json({ header, version });

test("an etcd that can revoke a live lease gets one warning, for one request from each store", async () => {
  for (const version of ["3.4.0", "3.4.30", "3.5.0-rc.1", "3.5.12"]) {
    using warnings = captureWarnings();
    assertEquals([await lockRepeatedly(reports(version)), await lockRepeatedly(reports(version))], [1, 1]);
    assertEquals(warnings.lines.length, 1);
    assertMatch(warnings.lines[0], new RegExp(`etcd ${version} .*two holders.*3.4.31, 3.5.13`));
  }
});

test("a later etcd, or one that gives no version, gets no warning", async () => {
  using warnings = captureWarnings();
  for (const version of ["3.4.31", "3.5.13", "3.6.0", "3.10.1", "4.4.0", "unknown", undefined]) {
    assertEquals(await lockRepeatedly(reports(version)), 1);
  }
  assertEquals(warnings.lines, []);
});

test("a request for the version that hangs or fails costs no lock, and does not outlive the claim", async () => {
  const signals = [];
  const hang = (signal) => {
    signals.push(signal);
    return untilAborted(signal);
  };
  assertEquals(await lockRepeatedly(hang), 3);
  assertEquals(signals.map(({ aborted }) => aborted), [true, true, true]);
  assertEquals(await lockRepeatedly(() => Promise.reject(new Error("reset"))), 3);
  assertEquals(await lockRepeatedly(() => Response.json({ code: 7, message: "denied" }, { status: 403 })), 1);
});

/** A member on loopback. It refuses the paths that `refusalFor` has a refusal for, and lists those that it serves. */
async function startMember(scope, refusalFor = () => undefined) {
  const served = [];
  const server = createServer(async (request, response) => {
    let body = "";
    for await (const chunk of request) body += chunk;
    const path = request.url.slice("/v3/".length);
    const refusal = refusalFor(path);
    if (!refusal) served.push(path);
    response.writeHead(refusal?.httpStatus ?? 200, { connection: "close" });
    response.end(JSON.stringify(refusal?.body ?? answer(path, JSON.parse(body))));
  });
  const url = `http://${HOST}:${await listen(server)}`;
  scope.use(server);
  return { url, served };
}

const message = "etcdserver: rpc not supported for learner";
const LEARNERS = {
  "3.5": { httpStatus: 503, body: { error: message, code: 14, message } },
  "3.6": { httpStatus: 400, body: { code: 9, message } },
};

for (const [version, refusal] of Object.entries(LEARNERS)) {
  it(`a learner of etcd ${version} is passed over by a write, and by a grant of a lease`, async () => {
    await using scope = new Scope();
    const voter = await startMember(scope);
    const learner = await startMember(scope, (path) => path === "kv/range" ? undefined : refusal);
    const endpoints = [learner.url, voter.url];
    await scope.use(new KeyValue({ endpoints })).put("key", "value");
    assertEquals(voter.served.splice(0).length, 1);
    // In 3.6 the refusal has the code of "lease already exists", which a grant expects.
    await scope.use(new DistributedLeases({ store: etcdStore({ endpoints }) })).run("lock", () => {});
    assertEquals(voter.served, ["lease/grant", "kv/txn", "lease/revoke"]);
  });
}

it("another refusal with a learner's code is final", async () => {
  await using scope = new Scope();
  const voter = await startMember(scope);
  const refusing = await startMember(scope, () => ({ httpStatus: 400, body: { code: 9, message: "not now" } }));
  await assertRejects(() => etcdStore({ endpoints: [refusing.url, voter.url] }).holders("key"), Error, "not now");
  assertEquals(voter.served, []);
});
