import { closeSync, constants, fstatSync, openSync, statSync } from "node:fs";
import process from "node:process";
import { untracked } from "../core/leaks.ts";
import { sleep } from "../core/race.ts";
import { show } from "../core/text.ts";
import { deno } from "./deno.ts";
import { spawn } from "./spawn.ts";

/** An open file that holds the lock until it is closed. */
export interface KernelLock {
  /** Whether its path still leads to it. A lock on a file that has been deleted or replaced keeps nobody out. */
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
  while (true) {
    const file = await lockOnce(path, wait);
    if (!file) return;
    if (isStillAt(path, file)) return { isCurrent: () => isStillAt(path, file), close: file.close };
    file.close();
  }
}

/** Waits for the lock until `signal` aborts. */
export async function waitForKernelLock(path: string, signal: AbortSignal): Promise<KernelLock> {
  while (true) {
    const lock = await tryKernelLock(path, signal);
    if (lock) return lock;
    await sleep(POLL_INTERVAL, signal);
  }
}

function isStillAt(path: string, file: LockedFile): boolean {
  try {
    const [there, ours] = [statSync(path), file.stat()];
    return process.platform === "win32" || (there.dev === ours.dev && there.ino === ours.ino);
  } catch (error) {
    return codeOf(error) !== "ENOENT";
  }
}

async function lockOnce(path: string, wait: AbortSignal | undefined): Promise<LockedFile | undefined> {
  const api = deno();
  if (api) {
    const file = openAnyhow((write) => api.openSync(path, { read: true, write, create: write }));
    if (file.tryLockSync) {
      return await keepIf(() => file.tryLockSync!(true), { stat: () => file.statSync(), close: () => file.close() });
    }
    file.close();
  }
  const { O_RDWR, O_CREAT, O_RDONLY, O_NONBLOCK = 0 } = constants;
  const locking = LOCKING_OPEN[process.platform];
  let fd: number;
  try {
    fd = openAnyhow((write) => openSync(path, (write ? O_RDWR | O_CREAT : O_RDONLY) | O_NONBLOCK | (locking ?? 0)));
  } catch (error) {
    if (locking && ["EAGAIN", "EBUSY"].includes(codeOf(error))) return;
    throw error;
  }
  const file = { stat: () => fstatSync(fd), close: () => closeSync(fd) };
  return locking ? file : await keepIf(() => runFlock(path, fd, wait), file);
}

/** Like flock(1), it settles for reading another user's file, or a folder. */
function openAnyhow<T>(open: (write: boolean) => T): T {
  try {
    return open(true);
  } catch (error) {
    if (!["EACCES", "EROFS", "EISDIR"].includes(codeOf(error))) throw error;
    try {
      return open(false);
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
