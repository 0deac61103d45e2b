import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve, sep } from "node:path";
import { promised } from "../core/callbacks.ts";
import { badOption, checkOptions, checkString } from "../core/checks.ts";
import { type Trace, traceCall } from "../core/leaks.ts";
import { show } from "../core/text.ts";
import { warnOfUnknown } from "../core/unknown_options.ts";
import { type AsyncLease, AsyncLoan } from "./async_lease.ts";
import { deno, isPermitted } from "./deno.ts";
import { removeTree, removeTreeSync } from "./remove_tree.ts";
import { type Guard, guard } from "./watchdog.ts";
import { folderEntry } from "./watchdog_script.ts";

/** Options for {@linkcode tempDir}. */
export interface TempDirOptions {
  /** Begins the folder's name, which ends in random characters. Default: `"leasehold-"`. */
  prefix?: string;
  /** The existing folder to make it in. Default: the system's temporary folder. */
  dir?: string;
}

/** A temporary folder. `value` is its absolute path. */
export interface TempDir extends AsyncLease<string> {
  /** Ends the lease, keeps the folder, and returns its path. */
  hijack(): string;
}

class Folder extends AsyncLoan<string> implements TempDir {
  readonly #guard: Guard;

  constructor(path: string, label: string, guard: Guard, trace: Trace | undefined) {
    super(path, label, () => removeTree(path).finally(guard.removed), trace);
    this.#guard = guard;
  }

  hijack(): string {
    return this.endBy(this.#guard.keep);
  }
}

/**
 * Makes a folder that only this user can enter. It is removed, with all that is in
 * it, when the lease ends or the process does, however that happens.
 *
 * @example
 * ```ts
 * import { tempDir } from "@leasehold/leasehold/system";
 * import { writeFile } from "node:fs/promises";
 *
 * await using folder = await tempDir({ prefix: "report-" });
 * await writeFile(`${folder.value}/draft.txt`, "gone at the end of the block");
 * ```
 */
export function tempDir(options: TempDirOptions = {}): Promise<TempDir> {
  return promised(() => {
    const action = "make a temporary folder";
    const { prefix = "leasehold-", dir } = checkOptions(action, options);
    warnOfUnknown(action, options, ["prefix", "dir"]);
    if (/[/\0]/.test(checkString(action, "prefix", prefix)) || prefix.includes(sep)) {
      throw badOption(action, "prefix", "part of a name, not a path", prefix, "string");
    }
    if (dir !== undefined) checkString(action, "dir", dir);
    const guarded = guard(() => {
      const path = resolve(makeFolder(prefix, dir));
      return { kind: "folder", path, entry: folderEntry(path), removeNow: () => removeTreeSync(path) };
    });
    const { path } = guarded.leftover;
    const label = `temporary folder ${show(path)}`;
    return new Folder(path, label, guarded.guard, traceCall(label, undefined));
  });
}

// Synchronous, so that nothing can end the process between the making and the guarding.
function makeFolder(prefix: string, dir: string | undefined): string {
  if (dir === undefined && !isPermitted({ name: "env" })) return deno()!.makeTempDirSync({ prefix });
  return mkdtempSync(join(resolve(dir ?? tmpdir()), sep) + prefix);
}
