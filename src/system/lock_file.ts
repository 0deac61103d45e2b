import { resolve } from "node:path";
import process from "node:process";
import { isMainThread } from "node:worker_threads";
import { onAbort } from "../core/abort.ts";
import { noop } from "../core/callbacks.ts";
import { beginWait, checkString } from "../core/checks.ts";
import { now } from "../core/clock.ts";
import { traceCall } from "../core/leaks.ts";
import { timeoutError } from "../core/race.ts";
import { show } from "../core/text.ts";
import { startTimer } from "../core/timer.ts";
import type { AcquireOptions } from "../core/types.ts";
import { warnOfUnknown } from "../core/unknown_options.ts";
import { WaitQueue } from "../core/wait_queue.ts";
import { type AsyncLease, AsyncLoan } from "./async_lease.ts";
import { onExit } from "./exit.ts";
import { type KernelLock, tryKernelLock, waitForKernelLock } from "./kernel_lock.ts";
import { describeHolder, type LockHolder, noteHolder } from "./lock_holder.ts";

/** This process's callers for one path. Only the one whose turn it is asks the kernel. */
class LocalWaiters {
  /** Set while the one whose turn it is has the lock. */
  holder: LockHolder | undefined;
  readonly #path: string;
  readonly #queue: WaitQueue<void>;
  #taken = false;

  constructor(path: string) {
    this.#path = path;
    this.#queue = new WaitQueue({ expired: (timeout) => this.expired(timeout), wake: () => this.#wake() });
  }

  turn(options: AcquireOptions): Promise<void> {
    return this.#queue.wait(options, undefined);
  }

  endTurn(): void {
    this.holder = undefined;
    this.#taken = false;
    this.#wake();
  }

  expired(timeout: number): Error {
    return timeoutError(`lock ${show(this.#path)}`, timeout, describeHolder(this.#path, this.holder));
  }

  #wake(): void {
    if (this.#taken) return;
    const next = this.#queue.peek();
    if (!next) return void waitersByPath.delete(this.#path);
    this.#taken = true;
    this.#queue.grant(next);
  }
}

const waitersByPath = /* @__PURE__ */ new Map<string, LocalWaiters>();

/**
 * Locks a file against every other holder on this machine, in this process or
 * another. It is the kernel's lock, as flock(1) takes it: it is free as soon as its
 * holder dies, and never before. `value` is the file's absolute path. The file is
 * created if need be, and stays. A timeout names the holder and its `purpose`.
 *
 * @example
 * ```ts
 * import { lockFile, tempDir } from "@leasehold/leasehold/system";
 *
 * await using folder = await tempDir();
 * await using lock = await lockFile(`${folder.value}/deploy.lock`, { timeout: 0, purpose: "deploy" });
 * ```
 */
export async function lockFile(path: string, options: AcquireOptions = {}): Promise<AsyncLease<string>> {
  const file = resolve(checkString("lock a file", "path", path));
  const label = `lock file ${show(file)}`;
  beginWait(`lock ${show(file)}`, options);
  warnOfUnknown("lock a file", options, ["signal", "timeout", "purpose"]);
  const { signal, timeout = Infinity, purpose } = options;
  const trace = traceCall(label, purpose);
  const deadline = now() + timeout;
  const waiters = waitersByPath.get(file) ?? new LocalWaiters(file);
  waitersByPath.set(file, waiters);
  await waiters.turn(options);
  let lock: KernelLock | undefined;
  try {
    // The first try is not timed, so that a free lock is got with any timeout.
    lock = await tryKernelLock(file) ?? await waitUntil(deadline, file, signal, () => waiters.expired(timeout));
    signal?.throwIfAborted();
  } catch (error) {
    lock?.close();
    waiters.endTurn();
    throw error;
  }
  noteHolder(file, waiters.holder = { pid: process.pid, purpose });
  // The kernel frees a lock when the process ends, but a worker's open files can outlive the worker.
  const stopListening = isMainThread ? noop : onExit(lock.close);
  return new AsyncLoan(file, label, () => {
    stopListening();
    if (lock.isCurrent()) noteHolder(file, undefined);
    try {
      lock.close();
    } finally {
      waiters.endTurn();
    }
  }, trace);
}

// Not a `race`: by the time that this rejects, the request must be out of the kernel's queue.
async function waitUntil(
  deadline: number,
  file: string,
  signal: AbortSignal | undefined,
  expired: () => Error,
): Promise<KernelLock> {
  signal?.throwIfAborted();
  if (now() >= deadline) throw expired();
  const giveUp = new AbortController();
  const stopTimer = startTimer(deadline - now(), () => giveUp.abort(expired()));
  const unsubscribe = onAbort(signal, (reason) => giveUp.abort(reason));
  try {
    return await waitForKernelLock(file, giveUp.signal);
  } finally {
    stopTimer();
    unsubscribe();
  }
}
