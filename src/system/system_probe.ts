import { statfs } from "node:fs/promises";
import { freemem, totalmem } from "node:os";
import process from "node:process";
import { promised } from "../core/callbacks.ts";
import { checkString } from "../core/checks.ts";
import { show } from "../core/text.ts";
import type { SpaceProbe } from "../reclaim/types.ts";

/**
 * Reads the memory available to this process, within a container's limit, and the
 * space available on the disk that holds `folder`. Under Deno the first needs
 * `--allow-sys`, and the second `--allow-read` as well.
 *
 * @example
 * ```ts
 * import { GarbageCollector } from "@leasehold/leasehold";
 * import { systemProbe } from "@leasehold/leasehold/system";
 *
 * await using cache = new GarbageCollector({ probe: systemProbe("."), minFreeDisk: 2 ** 30, interval: 10_000 });
 * ```
 */
export function systemProbe(folder: string): {
  freeMemory(): Promise<number>;
  freeDisk(): Promise<number>;
} {
  checkString("create a probe", "folder", folder);
  return {
    freeMemory: () => explained("probe free memory", availableMemory),
    freeDisk: () =>
      explained(`probe free disk at ${show(folder)}`, async () => {
        // The blocks that an ordinary user may take, as `df` shows. They are counted in fragments.
        const { bavail, bsize, frsize } = await statfs(folder) as { bavail: number; bsize: number; frsize?: number };
        return bavail * (frsize || bsize);
      }),
  } satisfies SpaceProbe;
}

function availableMemory(): number {
  const free = Math.min(freemem(), process.availableMemory?.() ?? Infinity);
  const limit = process.constrainedMemory?.();
  // Not every runtime's `availableMemory` knows of the container's limit.
  return limit && limit < totalmem() ? Math.max(0, Math.min(free, limit - process.memoryUsage.rss())) : free;
}

// Deno's own message names the flag that is missing.
function explained(action: string, read: () => number | Promise<number>): Promise<number> {
  return promised(read).catch((cause) => {
    throw new Error(`Cannot ${action}: ${cause.message}`, { cause });
  });
}
