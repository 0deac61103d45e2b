import { assert, assertEquals, assertRejects } from "@std/assert";
import { it } from "node:test";
import { Scope } from "../../mod.ts";
import { etcdStore } from "../../src/distributed/mod.ts";
import { KeyValue, OutcomeUnknownError } from "../../src/kv/mod.ts";
import { runProgram, tempFolder } from "../support/child.ts";
import { findProgram, freePorts, HOST, serve, startEtcd } from "../support/servers.ts";

/** Adds a member that does not vote to the cluster of `voter`, and gives its URL. */
async function startLearner(scope, voter) {
  const [port, peerPort] = await freePorts(2);
  const url = `http://${HOST}:${port}`;
  const peer = `http://${HOST}:${peerPort}`;
  const { members } = await voter.post("cluster/member/add", { peerURLs: [peer], isLearner: true });
  const command = [
    findProgram("etcd", "etcd-server"),
    "--name=learner",
    "--data-dir=data",
    `--listen-client-urls=${url}`,
    `--advertise-client-urls=${url}`,
    `--listen-peer-urls=${peer}`,
    `--initial-advertise-peer-urls=${peer}`,
    `--initial-cluster=${members.map(({ name = "learner", peerURLs }) => `${name}=${peerURLs[0]}`).join()}`,
    "--initial-cluster-state=existing",
  ];
  const answers = () => fetch(`${url}/v3/maintenance/status`, { method: "POST", body: "{}" }).then((r) => r.json());
  const isReady = ({ stderr }) => stderr.includes("ready to serve client requests") && answers().catch(() => false);
  scope.use(await serve(command, port, { folder: tempFolder(), isReady }));
  return url;
}

it("etcd: a learner among the endpoints is passed over, by locks and by writes", async () => {
  await using scope = new Scope();
  const [voter] = await startEtcd(scope);
  const learner = await startLearner(scope, voter);
  const endpoints = [learner, voter.url];
  for (const auth of [undefined, { name: "app", password: "secret" }]) {
    // Each call has a client of its own, so that it meets the learner.
    const store = () => etcdStore({ endpoints, auth });
    const claim = { key: "lock", id: crypto.randomUUID(), limit: 1, ttl: 60_000 };
    assertEquals((await store().claim(claim)).slot, 1);
    assertEquals(await store().renew(claim), true);
    await store().release(claim);
    assertEquals(await store().holders("lock"), []);
    await scope.use(new KeyValue({ endpoints, auth })).put("key", "value");
  }
  const error = await assertRejects(() => scope.use(new KeyValue({ endpoints: [learner] })).put("key", "value"));
  assert(!(error instanceof OutcomeUnknownError) && error.message.includes("learner"), error.message);
  const { kvs } = await voter.post("kv/range", { key: btoa("\0"), range_end: btoa("\0") });
  assertEquals(kvs.map(({ version }) => version), ["2"]);
});

it("etcd: a program that takes locks is warned once if the server is too old, and otherwise not at all", async () => {
  await using scope = new Scope();
  const [{ url, post }] = await startEtcd(scope);
  const { version } = await post("maintenance/status");
  const isOld = /^3\.4\.([12]?\d|30)$|^3\.5\.(\d|1[0-2])$/.test(version);
  const { status, stderr } = await runProgram(`
    const { DistributedLeases, etcdStore } = await import(project("src/distributed/mod.ts"));
    const leases = new DistributedLeases({ store: etcdStore({ endpoints: [${JSON.stringify(url)}] }) });
    for (let turn = 0; turn < 4; turn++) await leases.run("lock", () => {});
  `);
  assertEquals([status, stderr.split(`etcd ${version} can give`).length - 1], [0, isOld ? 1 : 0]);
});
