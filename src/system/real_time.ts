// Timers for waits on real processes and files, which do not move with a test's fake clock.
//
// Keeping the original `setTimeout` would not do: a test may install its clock before it imports us, and Deno's
// node:test fakes the original itself. Nor is there a real `now`, since under Bun's fake timers every fine clock stops.
import timers from "node:timers";
import { MessageChannel } from "node:worker_threads";
import { onAbort } from "../core/abort/abort.ts";
import { noop } from "../core/callbacks.ts";
import { now, timersMayBeFake } from "../core/time/clock.ts";
import { type Cancel, LONGEST_DELAY, startBackgroundTimer, startTimer } from "../core/time/timer.ts";
import { cancelAll } from "./events.ts";

/** Node 20 has it, though the ES2022 library that the build uses does not. */
interface AsyncAtomics {
  waitAsync(cell: Int32Array, index: number, expected: number, timeout: number): { value: unknown };
}

/** Calls `fn` after `delay` ms of real time, and keeps the process alive until then. */
export function startRealTimer(delay: number, fn: () => void): Cancel {
  // An ordinary timer shows in the runtime's list of pending work, by which we tell that a process is idle.
  if (delay === Infinity || !timersMayBeFake()) return startTimer(delay, fn);
  const letProcessEnd = keepProcessAlive();
  const stopWaiting = startAtomicWait(delay, () => {
    letProcessEnd();
    fn();
  });
  return cancelAll(stopWaiting, letProcessEnd);
}

/** The same, without keeping the process alive. */
export function startRealBackgroundTimer(delay: number, fn: () => void): Cancel {
  if (delay === Infinity || !timersMayBeFake()) return startBackgroundTimer(delay, fn);
  return startAtomicWait(delay, fn);
}

/** Resolves after `delay` ms of real time, or rejects as soon as the signal aborts. */
export function sleepInRealTime(delay: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const stopTimer = startRealTimer(delay, () => {
      unsubscribe();
      resolve();
    });
    const unsubscribe = onAbort(signal, (reason) => {
      stopTimer();
      reject(reason);
    });
  });
}

/** A stretch of real time that can be asked whether it is over. It keeps no process alive. */
export class RealCountdown {
  readonly #timeUp = new AbortController();
  readonly #deadline: number;
  readonly cancel: Cancel;

  constructor(delay: number) {
    this.#deadline = timersMayBeFake() ? Infinity : now() + delay;
    this.cancel = startRealBackgroundTimer(delay, () => this.#timeUp.abort());
  }

  /** A real clock is asked too, since no timer fires while the thread is busy, as it is in an exit listener. */
  get isOver(): boolean {
    return this.#timeUp.signal.aborted || (!timersMayBeFake() && now() >= this.#deadline);
  }

  /** Sleeps for `delay`, or until the time is up. */
  pause(delay: number): Promise<void> {
    return sleepInRealTime(delay, this.#timeUp.signal).catch(noop);
  }
}

/** Resolves in a later turn of the event loop, after the callbacks of `process.nextTick`. */
export function nextRealTurn(): Promise<void> {
  return timersMayBeFake() ? sleepInRealTime(0) : new Promise((resolve) => timers.setImmediate(resolve));
}

/** The engine itself times `Atomics.waitAsync`, so no fake clock reaches it. It keeps no process alive. */
function startAtomicWait(delay: number, fn: () => void): Cancel {
  const cell = new Int32Array(new SharedArrayBuffer(4));
  let isCancelled = false;

  async function wait(): Promise<void> {
    // A wait of 0 would not give the event loop a turn.
    for (let left = Math.max(delay, 1); left > 0 && !isCancelled; left -= LONGEST_DELAY) {
      await (Atomics as unknown as AsyncAtomics).waitAsync(cell, 0, 0, Math.min(left, LONGEST_DELAY)).value;
    }
    if (!isCancelled) fn();
  }

  wait();
  return () => {
    isCancelled = true;
    Atomics.notify(cell, 0);
  };
}

/** An open port that has a listener counts as work. */
function keepProcessAlive(): Cancel {
  const { port1, port2 } = new MessageChannel();
  port1.on("message", noop);
  return () => {
    port1.close();
    port2.close();
  };
}
