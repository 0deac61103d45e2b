import { mkdtempSync, realpathSync, rmdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve, sep } from "node:path";
import process from "node:process";
import { promised } from "../../core/callbacks.ts";
import { badOption, checkOptions, checkString } from "../../core/options/checks.ts";
import { type Trace, traceCall } from "../../core/lease/leaks.ts";
import { show } from "../../core/text.ts";
import { fieldOf } from "../../core/thrown.ts";
import { warnOfUnknown } from "../../core/options/unknown_options.ts";
import { type AsyncLease, AsyncLoan } from "../../core/lease/async_loan.ts";
import { deno, isPermitted } from "../deno.ts";
import { warnOfOldRuntime } from "../old_runtimes.ts";
import { removeTree, removeTreeSync } from "./remove_tree.ts";
import { type Guard, guard, type Leftover, watchdogStopped } from "../watchdog/watchdog.ts";
import { folderEntry } from "../watchdog/watchdog_script.ts";

/** Options for {@linkcode tempDir}. */
export interface TempDirOptions {
  /** Begins the folder's name, which ends in random characters. Default: `"leasehold-"`. */
  prefix?: string | undefined;
  /** The existing folder to make it in. Default: the system's temporary folder. */
  dir?: string | undefined;
}

/** A temporary folder. `value` is its absolute path. */
export interface TempDir extends AsyncLease<string> {
  /** Ends the lease, keeps the folder, and returns its path. */
  hijack(): string;
}

/** A folder as the watchdog knows it. */
class GuardedFolder implements Leftover {
  readonly kind = "folder";
  readonly path: string;
  /** With no link in it, since a link may point elsewhere by the time of the removal. */
  readonly realPath: string;
  readonly entry: string;
  removedAtExit = false;

  constructor(path: string) {
    this.path = path;
    this.realPath = withoutLinks(path);
    this.entry = folderEntry(this.realPath);
  }

  removeNow(): void {
    removeTreeSync(this.realPath);
    this.removedAtExit = true;
  }
}

class Folder extends AsyncLoan<string> implements TempDir {
  readonly #folder: GuardedFolder;
  readonly #guard: Guard;

  constructor(folder: GuardedFolder, label: string, guard: Guard, trace: Trace | undefined) {
    // After a failure the watchdog keeps the folder, and tries again when the process ends.
    super(folder.path, label, () => removeTree(folder.realPath).then(guard.removed), trace);
    this.#folder = folder;
    this.#guard = guard;
  }

  hijack(): string {
    if (this.#folder.removedAtExit) {
      throw new Error(`Cannot keep temporary folder ${show(this.value)}: it was removed as the process began to exit`);
    }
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
 *
 * @returns A lease whose `value` is the folder's absolute path. Its `hijack()` keeps the folder.
 * @throws The system's error, such as ENOENT, if the folder cannot be made in `dir`.
 */
export function tempDir(options: TempDirOptions = {}): Promise<TempDir> {
  return promised(() => {
    warnOfOldRuntime();
    const action = "make a temporary folder";
    const { prefix = "leasehold-", dir } = checkOptions(action, options);
    warnOfUnknown(action, options, ["prefix", "dir"]);
    if (/[/\0]/.test(checkString(action, "prefix", prefix)) || prefix.includes(sep)) {
      throw badOption(action, "prefix", "part of a name, not a path", prefix, "string");
    }
    if (dir !== undefined) checkString(action, "dir", dir);
    const guarded = guard(() => new GuardedFolder(resolve(makeFolder(prefix, dir))));
    const label = `temporary folder ${show(guarded.leftover.path)}`;
    return new Folder(guarded.leftover, label, guarded.guard, traceCall(label, undefined));
  }).catch(async (error) => {
    await watchdogStopped();
    throw error;
  });
}

// Synchronous, so that nothing can end the process between the making and the guarding.
function makeFolder(prefix: string, dir: string | undefined): string {
  if (dir === undefined && !isPermitted({ name: "env" })) return deno()!.makeTempDirSync({ prefix });
  return mkdtempSync(join(resolve(dir ?? tmpdir()), sep) + prefix);
}

// Deno may have leave for the path as it was given, and none for the real one.
function withoutLinks(path: string): string {
  if (!isPermitted({ name: "read", path })) return path;
  try {
    const real = realpathSync.native(path);
    return isPermitted({ name: "write", path: real }) ? real : path;
  } catch (error) {
    // Some drives on Windows cannot say, nor can Deno without leave, and the folder must be guarded all the same.
    if (process.platform === "win32" || fieldOf(error, "name") === "NotCapable") return path;
    // The mount table has only real paths, so a mount in this folder could not be seen.
    rmdirSync(path);
    throw error;
  }
}
