import { promised } from "../../core/callbacks.ts";
import { checkString } from "../../core/options/checks.ts";
import { show } from "../../core/text.ts";
import type { SpaceProbe } from "../../reclaim/types.ts";
import { freeDisk } from "./free_disk.ts";
import { freeMemory } from "./free_memory.ts";

/**
 * Reads the memory available to this process, within a container's limit, and the
 * space available on the disk that holds `folder`. Under Deno the first needs
 * `--allow-sys`, and the second `--allow-read` as well. There, what a container's other
 * processes use is seen only with `--allow-all`.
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
    freeMemory: () => explained("probe free memory", freeMemory),
    freeDisk: () => explained(`probe free disk at ${show(folder)}`, () => freeDisk(folder)),
  } satisfies SpaceProbe;
}

// Deno's own message names the flag that is missing.
function explained(action: string, read: () => number | Promise<number>): Promise<number> {
  return promised(read).catch((cause) => {
    throw new Error(`Cannot ${action}: ${cause.message}`, { cause });
  });
}
