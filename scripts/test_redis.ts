// Runs the tests that use Redis against newer servers than Debian's, which micromamba installs from conda-forge.
// They run on Bun, since only there are all three clients tested: redis, ioredis and Bun's own.
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, globSync, readFileSync, rmSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import process from "node:process";
import { step } from "./commands.ts";

// docs/distributed.md states these versions. Both packages have programs named redis-server and redis-cli.
const SERVERS = { "redis-server": "8.8.0", "valkey-server": "9.1.0" };

/** Installs a server in a folder of its own, unless it is there. Gives the folder of its programs. */
function install(name: string, version: string): string {
  const folder = resolve("node_modules/.cache/servers", `${name}-${version}`);
  const bin = join(folder, "bin");
  if (existsSync(join(bin, "redis-server"))) return bin;
  // micromamba refuses a folder that an interrupted install has left.
  rmSync(folder, { recursive: true, force: true });
  const channel = ["--override-channels", "--channel", "conda-forge"];
  const args = ["create", "--yes", "--quiet", "--prefix", folder, ...channel, `${name}==${version}`];
  const { status, error } = spawnSync("micromamba", args, { stdio: "inherit" });
  if (status === 0) return bin;
  const reason = error
    ? `micromamba did not start (${error.message}). Install micromamba, and put it on PATH.`
    : `micromamba ended with status ${status}.`;
  console.error(`Cannot install ${name} ${version} from conda-forge: ${reason}`);
  process.exit(1);
}

// Some of these files test etcd too, so a test that uses Redis must say so in its title.
const files = globSync("tests/**/*.services.ts").filter((file) => /redis/i.test(readFileSync(file, "utf8")));
const path = process.env.PATH;

for (const [name, version] of Object.entries(SERVERS)) {
  process.env.PATH = install(name, version) + delimiter + path;
  const found = /v=(\S+)/.exec(execFileSync("redis-server", ["--version"], { encoding: "utf8" }))?.[1];
  if (found !== version) throw new Error(`Expected ${name} ${version} on PATH, and found ${found}`);
  console.log(`Using ${name} ${version}`);
  step("node", "scripts/test.ts", "bun", "--services", "--title=[Rr]edis", ...files);
}
