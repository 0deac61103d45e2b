// Real servers for tests: each on a free loopback port, in a temporary folder, and stopped on disposal.
import { chmodSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { delimiter, join } from "node:path";
import process from "node:process";
import { start, tempFolder, until } from "./child.ts";

export const HOST = "127.0.0.1";

export function findProgram(name, debianPackage, moreFolders = []) {
  const path = [...process.env.PATH.split(delimiter), ...moreFolders].map((folder) => join(folder, name)).find(
    existsSync,
  );
  if (path) return path;
  throw new Error(`${name} is not installed. On Debian or Ubuntu: apt-get install ${debianPackage}`);
}

/** The same command, killed by the kernel if the test's process dies. Even a frozen process ends that way. */
export const tiedToTest = (command) => [findProgram("setpriv", "util-linux"), "--pdeathsig=KILL", ...command];

/** Ports that are free, and differ from each other. */
export async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer());
  await Promise.all(servers.map((server) => new Promise((resolve) => server.listen(0, HOST, resolve))));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => new Promise((resolve) => server.close(resolve))));
  return ports;
}

/** Has one of Node's servers listen on a free port, and gives that. */
export const listen = (server) =>
  new Promise((resolve) => server.listen(0, HOST, () => resolve(server.address().port)));

/** A key and a certificate for the loopback address. */
export async function selfSigned() {
  using folder = tempFolder();
  const request =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key -out cert -subj /CN=test";
  const extensions = ["-addext", `subjectAltName=IP:${HOST}`, "-addext", "basicConstraints=CA:FALSE"];
  await start([findProgram("openssl", "openssl"), ...request.split(" "), ...extensions], { cwd: folder.path }).done;
  return { key: readFileSync(`${folder.path}/key`), cert: readFileSync(`${folder.path}/cert`) };
}

const isListening = (port) =>
  new Promise((resolve) => {
    const socket = connect(port, HOST, () => (socket.destroy(), resolve(true))).on("error", () => resolve(false));
  });

/** A server that can be stopped, and started again on the same port. */
export async function serve(command, port, { folder, stopSignal = "SIGKILL", isReady = () => isListening(port) } = {}) {
  let running;
  const server = {
    port,
    address: `${HOST}:${port}`,
    kill: (signal) => running.kill(signal),
    async start() {
      running = start(command, { cwd: folder?.path });
      await until(`${command.join(" ")} to start`, () => {
        if (running.ended) throw new Error(`${command.join(" ")} ended:\n${running.stdout}${running.stderr}`);
        return isReady(running);
      });
    },
    async stop(signal = stopSignal) {
      running.kill(signal);
      await running.done;
    },
    async [Symbol.asyncDispose]() {
      await server.stop();
      folder?.[Symbol.dispose]();
    },
  };
  await server.start().catch(async (error) => {
    await server[Symbol.asyncDispose]();
    throw error;
  });
  return server;
}

export async function startPostgres() {
  const root = "/usr/lib/postgresql";
  const folders = existsSync(root) ? readdirSync(root).map((version) => join(root, version, "bin")) : [];
  const [initdb, postgres] = ["initdb", "postgres"].map((name) => findProgram(name, "postgresql", folders));
  // PostgreSQL refuses to run as root.
  const as = process.getuid() === 0
    ? [findProgram("setpriv", "util-linux"), "--reuid=65534", "--regid=65534", "--clear-groups"]
    : [];
  const folder = tempFolder();
  chmodSync(folder.path, 0o777);
  const init = await start([...as, initdb, "-D", "data", "-U", "test", "-A", "trust", "--no-sync"], {
    cwd: folder.path,
  }).done;
  if (init.status !== 0) throw new Error(init.stderr);
  const [port] = await freePorts(1);
  const command = [
    ...as,
    postgres,
    "-D",
    "data",
    "-h",
    HOST,
    "-p",
    `${port}`,
    "-k",
    "",
    "-c",
    "fsync=off",
    "-c",
    "lc_messages=C",
  ];
  const isReady = ({ stderr }) => stderr.includes("ready to accept connections");
  const server = await serve(command, port, { folder, stopSignal: "SIGINT", isReady });
  return Object.assign(server, { config: { host: HOST, port, user: "test", database: "postgres" } });
}

export async function startRedis(...settings) {
  const [[port, busPort], folder] = [await freePorts(2), tempFolder()];
  const program = findProgram("redis-server", "redis-server");
  const command = [
    program,
    "--bind",
    HOST,
    "--port",
    `${port}`,
    "--cluster-port",
    `${busPort}`,
    "--save",
    "",
    ...settings,
  ];
  const isReady = ({ stdout }) => stdout.includes("Ready to accept connections");
  return Object.assign(await serve(command, port, { folder, isReady }), { busPort, url: `redis://${HOST}:${port}` });
}

/** Starts the members of one etcd cluster in a scope. Each has a `url`, and `post` for its JSON API. */
export async function startEtcd(scope, count = 1) {
  const program = findProgram("etcd", "etcd-server");
  const ports = await freePorts(count * 2);
  const urls = ports.map((port) => `http://${HOST}:${port}`);
  const peers = urls.slice(count);
  const members = await Promise.allSettled(peers.map(async (peer, index) => {
    const url = urls[index];
    const settings = {
      "name": `m${index}`,
      "data-dir": "data",
      "listen-client-urls": url,
      "advertise-client-urls": url,
      "listen-peer-urls": peer,
      "initial-advertise-peer-urls": peer,
      "initial-cluster": peers.map((peer, index) => `m${index}=${peer}`).join(),
      "bcrypt-cost": 4,
    };
    const post = async (path, body = {}, authorization = "") => {
      const init = { method: "POST", body: JSON.stringify(body), signal: AbortSignal.timeout(5000) };
      return await (await fetch(`${url}/v3/${path}`, { ...init, headers: authorization ? { authorization } : {} }))
        .json();
    };
    const command = [program, ...Object.entries(settings).map(([name, value]) => `--${name}=${value}`)];
    const isReady = ({ stderr }) =>
      stderr.includes("ready to serve client requests") && post("maintenance/status").then(() => true, () => false);
    return scope.use(
      Object.assign(await serve(tiedToTest(command), ports[index], { folder: tempFolder(), isReady }), { url, post }),
    );
  }));
  for (const { reason } of members) if (reason) throw reason;
  return members.map(({ value }) => value);
}

/** Waits until one of these members says that it leads. A busy machine can cause an election at any time. */
export async function leaderOf(members) {
  const leads = ({ header, leader }) => leader !== undefined && header.member_id === leader;
  let found;
  await until("etcd to have a leader", async () => {
    const answers = await Promise.all(members.map(({ post }) => post("maintenance/status").then(leads, () => false)));
    found = members[answers.indexOf(true)];
    return found !== undefined;
  });
  return found;
}
