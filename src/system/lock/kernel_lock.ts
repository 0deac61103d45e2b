import { closeSync, constants, fstatSync, openSync, statSync } from "node:fs";
import process from "node:process";
import { untracked } from "../../core/lease/leaks.ts";
import { show } from "../../core/text.ts";
import { deno } from "../deno.ts";
import { oldRuntime } from "../old_runtimes.ts";
import { sleepInRealTime } from "../real_time.ts";
import { spawn } from "../spawn/spawn.ts";

/** An open file that holds the lock until it is closed. */
export interface KernelLock {
  /** Whether its path is known to lead to it still. A lock on a file that has been deleted or replaced keeps nobody out. */
  isCurrent(): boolean;
  close(): void;
}

interface LockedFile {
  close(): void;
  stat(): { dev: number; ino: number | null };
}

const POLL_INTERVAL = 20;

// Flags that make `open` itself take the lock: O_EXLOCK on the BSDs, and libuv's "share with nobody" on Windows.
const LOCKING_OPEN: Record<string, number> = {
  darwin: 0x20,
  freebsd: 0x20,
  netbsd: 0x20,
  openbsd: 0x20,
  win32: 0x10000000,
};

const codeOf = (error: unknown) => (error as NodeJS.ErrnoException).code ?? "";

/**
 * Takes the lock of flock(2) on a file, which it creates if need be. Gives `undefined` if somebody has it.
 * With `wait`, it queues in the kernel where it can, until that signal aborts.
 */
export async function tryKernelLock(path: string, wait?: AbortSignal): Promise<KernelLock | undefined> {
  refuseOldBun(path);
  while (true) {
    const file = await lockOnce(path, wait);
    if (!file) return;
    const kept = await keepIf(() => isStillAt(path, file), file);
    if (kept) return { isCurrent: () => isKnownToBeAt(path, file), close: file.close };
  }
}

/** Waits for the lock until `signal` aborts. */
export async function waitForKernelLock(path: string, signal: AbortSignal): Promise<KernelLock> {
  signal.throwIfAborted();
  while (true) {
    const lock = await tryKernelLock(path, signal);
    if (lock) return lock;
    await sleepInRealTime(POLL_INTERVAL, signal);
  }
}

// Bun 1.2 and 1.3 close the descriptor of a child's extra pipe twice. By the second time, its number may be a lock's.
function refuseOldBun(path: string): void {
  const old = oldRuntime();
  if (old?.name !== "Bun") return;
  throw new Error(
    `Cannot lock ${show(path)}: Bun ${old.version} can lose a lock while it is held. ` +
      `Upgrade to Bun ${old.minimum} or later.`,
  );
}

/** Throws if it cannot tell. */
function isStillAt(path: string, file: LockedFile): boolean {
  try {
    const there = statSync(path);
    const ours = file.stat();
    return process.platform === "win32" || (there.dev === ours.dev && there.ino === ours.ino);
  } catch (error) {
    if (codeOf(error) === "ENOENT") return false;
    // Windows may refuse to look at a locked file, but lets nobody replace it either.
    if (process.platform === "win32") return true;
    throw error;
  }
}

function isKnownToBeAt(path: string, file: LockedFile): boolean {
  try {
    return isStillAt(path, file);
  } catch {
    return false;
  }
}

async function lockOnce(path: string, wait: AbortSignal | undefined): Promise<LockedFile | undefined> {
  const api = deno();
  if (api) {
    const file = openAnyhow(({ write }) => api.openSync(path, { read: true, write, create: write }));
    if (file.tryLockSync) {
      const exclusive = true;
      const opened = { stat: () => file.statSync(), close: () => file.close() };
      return await keepIf(() => file.tryLockSync!(exclusive), opened);
    }
    file.close();
  }
  const lockingFlag = LOCKING_OPEN[process.platform];
  if (lockingFlag !== undefined) return lockByOpening(path, lockingFlag);
  const fd = openOrCreate(path);
  return await keepIf(() => runFlock(path, fd, wait), fileOf(fd));
}

function lockByOpening(path: string, lockingFlag: number): LockedFile | undefined {
  const file = tryLockingOpen(path, lockingFlag);
  if (!file) return undefined;
  try {
    assertExcludes(path, file, lockingFlag);
    return file;
  } catch (error) {
    file.close();
    throw error;
  }
}

/** Gives `undefined` if somebody has the lock. */
function tryLockingOpen(path: string, lockingFlag: number): LockedFile | undefined {
  try {
    return fileOf(openOrCreate(path, lockingFlag));
  } catch (error) {
    if (["EAGAIN", "EBUSY"].includes(codeOf(error))) return undefined;
    throw error;
  }
}

// A runtime may drop a flag that it does not know, as Bun 1.3 does on Windows. Then every open succeeds.
function assertExcludes(path: string, file: LockedFile, lockingFlag: number): void {
  const second = tryLockingOpen(path, lockingFlag);
  if (!second) return;
  second.close();
  // If the file was replaced between the two, that shows nothing, and `tryKernelLock` starts again.
  if (!isStillAt(path, file)) return;
  throw new Error(
    `Cannot lock ${show(path)}: the lock would keep nobody out, ` +
      `since this runtime or file system ignores the flag that locks a file on ${process.platform}`,
  );
}

function fileOf(fd: number): LockedFile {
  return { stat: () => fstatSync(fd), close: () => closeSync(fd) };
}

function openOrCreate(path: string, extraFlags = 0): number {
  const { O_RDWR, O_CREAT, O_RDONLY, O_NONBLOCK = 0 } = constants;
  return openAnyhow(({ write }) => openSync(path, (write ? O_RDWR | O_CREAT : O_RDONLY) | O_NONBLOCK | extraFlags));
}

/** Like flock(1), it settles for reading another user's file, or a folder. */
function openAnyhow<T>(open: (access: { write: boolean }) => T): T {
  try {
    return open({ write: true });
  } catch (error) {
    if (!["EACCES", "EROFS", "EISDIR"].includes(codeOf(error))) throw error;
    try {
      return open({ write: false });
    } catch (second) {
      throw codeOf(second) === "ENOENT" ? error : second;
    }
  }
}

async function keepIf(lock: () => boolean | Promise<boolean>, file: LockedFile): Promise<LockedFile | undefined> {
  let locked = false;
  try {
    locked = await lock();
    return locked ? file : undefined;
  } finally {
    if (!locked) file.close();
  }
}

// The lock belongs to the open file, so it stays with us when the command, which shares that file, has exited.
async function runFlock(path: string, fd: number, wait: AbortSignal | undefined): Promise<boolean> {
  const flock = await untracked(() =>
    spawn("flock", wait ? ["0"] : ["-n", "0"], { stdio: [fd, "ignore", "ignore"], signal: wait })
  ).catch((cause) => {
    if (wait?.aborted) throw cause;
    throw new Error(`Cannot lock ${show(path)}: the command flock cannot be run: ${cause.message}`, { cause });
  });
  const { code, signal } = await flock.exited;
  await flock.release();
  wait?.throwIfAborted();
  if (code === 0 || (code === 1 && !wait)) return code === 0;
  throw new Error(`Cannot lock ${show(path)}: flock ended with ${signal ?? `status ${code}`}`);
}
