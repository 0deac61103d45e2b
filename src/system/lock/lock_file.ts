import { resolve } from "node:path";
import process from "node:process";
import { isMainThread } from "node:worker_threads";
import { linkAbort } from "../../core/abort/link_abort.ts";
import { noop } from "../../core/callbacks.ts";
import { beginWait, checkOptions, checkString } from "../../core/options/checks.ts";
import { type Trace, traceCall } from "../../core/lease/leaks.ts";
import { show } from "../../core/text.ts";
import type { AcquireOptions, TryOptions } from "../../core/types.ts";
import { warnOfUnknown } from "../../core/options/unknown_options.ts";
import { type AsyncLease, AsyncLoan } from "../../core/lease/async_loan.ts";
import { onExit } from "../exit.ts";
import { type KernelLock, tryKernelLock, waitForKernelLock } from "./kernel_lock.ts";
import { isNotedAsOurs, noteHolder } from "./lock_holder.ts";
import { LockTurns } from "./lock_turns.ts";
import { warnOfOldRuntime } from "../old_runtimes.ts";
import { currentCleanup } from "../program/cleanup_context.ts";
import { onStop } from "../program/stop_notice.ts";
import { startRealTimer } from "../real_time.ts";
import { bunWatchFlag, warnOfHotReload } from "../watch_mode.ts";

/**
 * Locks a file against every other holder on this machine, in this process or
 * another. It is the kernel's lock, as flock(1) takes it: it is free as soon as its
 * holder dies, and never before. It is not reentrant. If the program is told to stop
 * while this waits, it rejects, unless it was called by a step of the cleanup.
 *
 * @example
 * ```ts
 * import { lockFile, tempDir } from "@leasehold/leasehold/system";
 *
 * await using folder = await tempDir();
 * await using lock = await lockFile(`${folder.value}/deploy.lock`, { timeout: 0, purpose: "deploy" });
 * ```
 *
 * @param path The file to lock, in a folder that exists. It is created if need be, and stays after the release.
 * @returns A lease whose `value` is the file's absolute path.
 * @throws {TimeoutError} If the lock is still held after `timeout`. The message names the holder and its `purpose`,
 * where they are known. By default there is no timeout.
 */
export async function lockFile(path: string, options: AcquireOptions = {}): Promise<AsyncLease<string>> {
  warnOfOldRuntime();
  const file = resolve(checkString("lock a file", "path", path));
  beginWait(`lock ${show(file)}`, options);
  warnOfUnknown("lock a file", options, ["signal", "timeout", "purpose"]);
  const trace = traceCall(labelOf(file), options.purpose);
  const wanted = linkAbort(options.signal);
  const stopListening = currentCleanup() === undefined ? onStop((notice) => wanted.abort(notice.reason)) : noop;
  try {
    return await acquire(file, { timeout: options.timeout, purpose: options.purpose, signal: wanted.signal }, trace);
  } finally {
    stopListening();
    wanted.unlink();
  }
}

async function acquire(file: string, options: AcquireOptions, trace: Trace | undefined): Promise<AsyncLease<string>> {
  const { signal, timeout = Infinity, purpose } = options;
  const giveUp = linkAbort(signal);
  const stopTimer = timeout === 0
    ? noop
    : startRealTimer(timeout, () => giveUp.abort(LockTurns.expired(file, timeout)));
  let turns: LockTurns | undefined;
  let lock: KernelLock | undefined;
  try {
    turns = timeout === 0 ? LockTurns.tryTake(file) : await LockTurns.take(file, giveUp.signal);
    // The first try is not timed, so that a free lock is got with any timeout.
    lock = turns && await tryInTurn(file);
    signal?.throwIfAborted();
    if (!turns || (!lock && timeout === 0)) throw LockTurns.expired(file, timeout);
    // Not a `race`: by the time that this rejects, the request must be out of the kernel's queue.
    lock ??= await waitForKernelLock(file, giveUp.signal);
    signal?.throwIfAborted();
  } catch (error) {
    lock?.close();
    turns?.pass();
    throw error;
  } finally {
    stopTimer();
    giveUp.unlink();
  }
  return lend({ file, lock, turns, purpose, trace });
}

/**
 * Like {@linkcode lockFile}, but gives `undefined` rather than wait if the lock is
 * held, by this process or another. It never goes ahead of a caller in this process
 * that is waiting. Any other failure, such as a missing folder, rejects.
 *
 * @example
 * ```ts
 * import { tempDir, tryLockFile } from "@leasehold/leasehold/system";
 *
 * await using folder = await tempDir();
 * await using lock = await tryLockFile(`${folder.value}/backup.lock`, { purpose: "backup" });
 * console.log(lock ? "Backing up." : "A backup is running already.");
 * ```
 *
 * ```text
 * Output:
 * Backing up.
 * ```
 *
 * @returns A lease whose `value` is the file's absolute path, or `undefined` if the lock is held.
 */
export async function tryLockFile(path: string, options: TryOptions = {}): Promise<AsyncLease<string> | undefined> {
  warnOfOldRuntime();
  const file = resolve(checkString("lock a file", "path", path));
  const { purpose } = checkOptions(`lock ${show(file)}`, options);
  if (purpose !== undefined) checkString(`lock ${show(file)}`, "purpose", purpose);
  warnOfUnknown("try to lock a file", options, ["purpose"]);
  const trace = traceCall(labelOf(file), purpose);
  const turns = LockTurns.tryTake(file);
  if (!turns) return undefined;
  let lock: KernelLock | undefined;
  try {
    lock = await tryInTurn(file);
  } finally {
    if (!lock) turns.pass();
  }
  return lock && lend({ file, lock, turns, purpose, trace });
}

/** Asks the kernel once. It is the caller's turn, so a holder in this process is another load of this module. */
async function tryInTurn(file: string): Promise<KernelLock | undefined> {
  const lock = await tryKernelLock(file);
  if (!lock && bunWatchFlag() === "--hot" && isNotedAsOurs(file)) {
    warnOfHotReload(`${labelOf(file)} is still held by the code from before the reload`);
  }
  return lock;
}

function labelOf(file: string): string {
  return `lock file ${show(file)}`;
}

/** What a caller has once it is its turn and the kernel has given it the lock. */
interface Acquired {
  file: string;
  lock: KernelLock;
  turns: LockTurns;
  purpose: string | undefined;
  trace: Trace | undefined;
}

function lend({ file, lock, turns, purpose, trace }: Acquired): AsyncLease<string> {
  turns.holder = { pid: process.pid, purpose };
  noteHolder(file, turns.holder);
  // The kernel frees a lock when the process ends, but a worker's open files can outlive the worker.
  const stopListening = isMainThread ? noop : onExit(lock.close);
  const release = () => {
    stopListening();
    if (lock.isCurrent()) noteHolder(file, undefined);
    try {
      lock.close();
    } finally {
      turns.pass();
    }
  };
  return new AsyncLoan(file, labelOf(file), release, trace);
}
