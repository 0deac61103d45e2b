import fs from "node:fs/promises";
import { freemem, totalmem } from "node:os";
import { posix } from "node:path";
import process from "node:process";
import { fieldOf } from "../../core/thrown.ts";
import { mayReadProc } from "../deno.ts";

const CGROUPS = [
  {
    line: /^\d+:memory:(.*)/m,
    root: "/sys/fs/cgroup/memory",
    limit: "memory.limit_in_bytes",
    usage: "memory.usage_in_bytes",
    cache: /^total_inactive_file (\d+)/m,
  },
  {
    line: /^0::(.*)/m,
    root: "/sys/fs/cgroup",
    limit: "memory.max",
    usage: "memory.current",
    cache: /^inactive_file (\d+)/m,
  },
];

/** The system has no such file, or keeps it from us. The runtime's own figures are used then. */
const NOT_OFFERED: unknown[] = ["ENOENT", "ENOTDIR", "EACCES", "EPERM"];

async function read(path: string): Promise<string> {
  try {
    return await fs.readFile(path, "latin1");
  } catch (error) {
    if (NOT_OFFERED.includes(fieldOf(error, "code"))) return "";
    throw error;
  }
}

/** The memory that this process could still take: the machine's, within every limit on its container. */
export async function freeMemory(): Promise<number> {
  // On macOS `freemem` counts only the pages that hold nothing, and the system keeps few of those.
  const free = process.platform === "darwin" ? process.availableMemory?.() ?? freemem() : freemem();
  const inContainer = process.platform === "linux" && mayReadProc() ? await leftInCgroup() : Infinity;
  if (inContainer < Infinity) return Math.max(0, Math.min(free, inContainer));
  // All that the runtime tells. Not every one's `availableMemory` knows of the limit.
  const limit = process.constrainedMemory?.();
  const withinLimit = limit && limit < totalmem() ? limit - process.memoryUsage.rss() : Infinity;
  return Math.max(0, Math.min(free, process.availableMemory?.() ?? Infinity, withinLimit));
}

// A limit is on all the processes of a group and of those below it. File cache that is not in use is given up first.
async function leftInCgroup(): Promise<number> {
  const membership = await read("/proc/self/cgroup");
  const version = CGROUPS.find(({ line }) => line.test(membership));
  let left = Infinity;
  for (
    let group = version?.line.exec(membership)?.[1];
    version && group;
    group = group === "/" ? "" : posix.dirname(group)
  ) {
    const file = (name: string) => read(posix.join(version.root, group!, name));
    const limit = parseInt(await file(version.limit));
    if (!(limit < totalmem())) continue;
    const used = Number(await file(version.usage)) - Number(version.cache.exec(await file("memory.stat"))?.[1] ?? 0);
    left = Math.min(left, limit - used);
  }
  return left;
}
