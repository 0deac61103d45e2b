import { promised } from "../../core/callbacks.ts";
import { checkString } from "../../core/options/checks.ts";
import { show } from "../../core/text.ts";
import type { SpaceProbe } from "../../reclaim/types.ts";
import { freeDisk } from "./free_disk.ts";
import { freeMemory } from "./free_memory.ts";

/**
 * Makes a probe that tells a `GarbageCollector` how much memory and disk space is free. The memory is what this process
 * can still use, within a container's limit.
 *
 * On Deno, reading the memory needs `--allow-sys`, and reading the disk needs `--allow-read` as well. Deno sees what a
 * container's other processes use only with `--allow-all`.
 *
 * @example
 * ```ts
 * import { GarbageCollector } from "@leasehold/leasehold";
 * import { systemProbe } from "@leasehold/leasehold/system";
 *
 * await using cache = new GarbageCollector({ probe: systemProbe("."), minFreeDisk: 2 ** 30, interval: 10_000 });
 * ```
 *
 * @param folder Any folder on the disk to measure.
 * @returns A probe whose two methods give a number of bytes.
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
