import type { ChildProcess } from "node:child_process";
import process from "node:process";
import { now } from "../../core/time/clock.ts";
import { timeoutError } from "../../core/abort/race.ts";
import { show } from "../../core/text.ts";
import { sleepSync } from "../exit.ts";
import { RealCountdown } from "../real_time.ts";
import type { Leftover } from "../watchdog/watchdog.ts";
import { Survey } from "./process_table.ts";

/** How long a process may outlast SIGKILL, as one that is stuck in a device does, before that is an error. */
const KILL_TIMEOUT = 5000;
const LONGEST_GRACE_AT_EXIT = 1000;
const PAUSE_AT_EXIT = 10;

/** A child and the processes that it has started, and how they are ended. A subclass says how they are reached. */
export abstract class Processes implements Leftover {
  readonly kind = "process";
  readonly child: ChildProcess;
  readonly entry: string;
  readonly #grace: number;
  #childRunning = true;
  #lastSurvey: Survey | undefined;

  constructor(child: ChildProcess, entry: string, grace: number) {
    this.child = child.once("exit", () => {
      this.#childRunning = false;
    });
    this.entry = entry;
    this.#grace = grace;
  }

  /** True until the child's `exit` event. */
  get childRunning(): boolean {
    return this.#childRunning;
  }

  /** Whether none is left. Asking disturbs no process. */
  abstract isEmpty(): boolean;

  /** The IDs of those that are running besides the child, as far as /proc shows. `undefined` if it cannot tell. */
  abstract listOthers(): number[] | undefined;

  /** Whether all have died, even if no event has said so yet. It is asked only once they have been told to end. */
  protected abstract areDead(): boolean;

  protected abstract send(signal: NodeJS.Signals): void;

  /** Begins a look at /proc. If the last one was incomplete, `end` gives that as the reason for its failure. */
  protected newSurvey(): Survey {
    this.#lastSurvey = new Survey();
    return this.#lastSurvey;
  }

  /** Sends `signal`, then SIGKILL after the grace. Resolves when all have gone. */
  async end(label: string, signal: NodeJS.Signals, grace: number = this.#grace): Promise<void> {
    if (this.isEmpty()) return;
    const haveGone = () => !this.#childRunning && this.areDead();
    this.#askToEnd(signal);
    if (await pollUntil(haveGone, grace)) return;
    const killAgain = () => {
      // One may have been born since the last time.
      this.send("SIGKILL");
      return haveGone();
    };
    if (await pollUntil(killAgain, KILL_TIMEOUT)) return;
    const cause = this.#lastSurvey?.failure;
    if (cause !== undefined) {
      const problem = `cannot tell whether what it started is still running, since /proc cannot be read`;
      throw new Error(`Cannot end ${label}: ${problem}: ${show(cause)}`, { cause });
    }
    throw timeoutError(`end ${label}`, KILL_TIMEOUT, `process ${this.child.pid} or a descendant has outlived SIGKILL`);
  }

  removeNow(): void {
    if (this.isEmpty()) return;
    this.#askToEnd("SIGTERM");
    // Windows gives no grace, so there is nothing to wait for.
    if (process.platform === "win32") return;
    const grace = Math.min(this.#grace, LONGEST_GRACE_AT_EXIT);
    const deadline = now() + grace;
    // The pauses are added up too, since a fake clock would never reach the deadline.
    for (let slept = 0; slept < grace && now() < deadline && !this.areDead(); slept += PAUSE_AT_EXIT) {
      sleepSync(PAUSE_AT_EXIT);
    }
    this.send("SIGKILL");
  }

  #askToEnd(signal: NodeJS.Signals): void {
    this.send(signal);
    // A stopped process would not see the first.
    if (process.platform !== "win32") this.send("SIGCONT");
  }
}

/** Waits for something that sends no event, such as a grandchild's end, and gives whether it came within `timeout`. */
export async function pollUntil(hasCome: () => boolean, timeout: number): Promise<boolean> {
  if (hasCome()) return true;
  if (timeout <= 0) return false;
  const countdown = new RealCountdown(timeout);
  try {
    for (let pause = 2; !countdown.isOver; pause = Math.min(2 * pause, 50)) {
      await countdown.pause(pause);
      if (hasCome()) return true;
    }
    return false;
  } finally {
    countdown.cancel();
  }
}
