import process from "node:process";

interface Runtime {
  /** Its key in `process.versions`. */
  key: string;
  name: string;
  minimum: { major: number; minor: number };
  /** What goes wrong below the minimum. */
  faults: string;
}

// Node is last, since Bun and Deno also give the version of Node that they imitate.
const RUNTIMES: Runtime[] = [
  {
    key: "bun",
    name: "Bun",
    minimum: { major: 1, minor: 4 },
    faults: "using tempDir or spawn can close the program's other open files, lockFile cannot be used, " +
      "a temporary folder can be left after SIGKILL, and closing a socket can lose unsent data",
  },
  {
    key: "deno",
    name: "Deno",
    minimum: { major: 2, minor: 8 },
    faults: "asynchronous cleanup is skipped after an uncaught error, a temporary folder can be left after SIGKILL, " +
      "and closing a server, socket or child process can fail",
  },
  {
    key: "node",
    name: "Node",
    minimum: { major: 20, minor: 5 },
    faults: '`using` and `await using` can fail with "Object not disposable", and leave the resource open',
  },
];

/** A runtime that is older than its minimum. */
export interface OldRuntime {
  name: string;
  version: string;
  minimum: string;
  faults: string;
}

/** Describes the runtime of this process, if it is too old. */
export function oldRuntime(): OldRuntime | undefined {
  const runtime = RUNTIMES.find(({ key }) => process.versions[key] !== undefined);
  if (!runtime) return undefined;
  const { key, name, minimum, faults } = runtime;
  const version = process.versions[key]!;
  const [major = 0, minor = 0] = version.split(".").map(Number);
  const isOld = major < minimum.major || (major === minimum.major && minor < minimum.minor);
  return isOld ? { name, version, minimum: `${minimum.major}.${minimum.minor}`, faults } : undefined;
}

let checked = false;

/** Warns, once, if the runtime is too old. Each function of this entry calls it first, so that importing is silent. */
export function warnOfOldRuntime(): void {
  if (checked) return;
  checked = true;
  const old = oldRuntime();
  if (!old) return;
  const { name, version, minimum, faults } = old;
  console.warn(`leasehold: ${name} ${version} is too old: ${faults}. Upgrade to ${name} ${minimum} or later.`);
}
