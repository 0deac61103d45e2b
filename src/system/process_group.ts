import type { ChildProcess } from "node:child_process";
import process from "node:process";
import { now } from "../core/clock.ts";
import { sleep, timeoutError } from "../core/race.ts";
import { isPermitted } from "./deno.ts";
import { sleepSync } from "./exit.ts";
import { listProcesses } from "./process_table.ts";
import { sendSignal } from "./send_signal.ts";
import type { Leftover } from "./watchdog.ts";
import { groupEntry } from "./watchdog_script.ts";

/** How long a process may outlast SIGKILL, as one that is stuck in a device does, before that is an error. */
const KILL_TIMEOUT = 5000;
const LONGEST_GRACE_AT_EXIT = 1000;

/** A child that leads a process group, and whatever it has started there. */
export class ProcessGroup implements Leftover {
  readonly kind = "process";
  readonly child: ChildProcess;
  readonly entry: string;
  readonly #id: number;
  readonly #grace: number;
  // Without a group, or Deno's leave to signal one, the child is all that can be seen.
  readonly #childOnly = process.platform === "win32" || !isPermitted({ name: "run" });
  #childRunning = true;
  /** An empty group's number may go to a stranger, so it is never signalled again. */
  #empty = false;

  constructor(child: ChildProcess, grace: number) {
    this.child = child.once("exit", () => this.#childRunning = false);
    this.#id = child.pid!;
    this.#grace = grace;
    this.entry = groupEntry(this.#id, grace);
  }

  /** Whether no member is left, not even a zombie. Asking disturbs no process. */
  isEmpty(): boolean {
    if (this.#childRunning) return false;
    if (this.#childOnly) return true;
    this.#signalGroup(0);
    return this.#empty;
  }

  /** Sends `signal`, then SIGKILL after the grace. Resolves when every member has gone. */
  async end(label: string, signal: NodeJS.Signals): Promise<void> {
    if (this.isEmpty()) return;
    this.#askToEnd(signal);
    if (await this.#endsWithin(this.#grace)) return;
    this.#send("SIGKILL");
    if (await this.#endsWithin(KILL_TIMEOUT)) return;
    throw timeoutError(`end ${label}`, KILL_TIMEOUT, `process group ${this.#id} has outlived SIGKILL`);
  }

  removeNow(): void {
    if (this.isEmpty()) return;
    this.#askToEnd("SIGTERM");
    // Windows gives no grace, so there is nothing to wait for.
    if (process.platform === "win32") return;
    const deadline = now() + Math.min(this.#grace, LONGEST_GRACE_AT_EXIT);
    while (now() < deadline && (this.#childOnly || !this.#finishIfDead())) sleepSync(10);
    this.#send("SIGKILL");
  }

  #askToEnd(signal: NodeJS.Signals): void {
    this.#send(signal);
    // A stopped process would not see the first.
    if (!this.#childOnly) this.#send("SIGCONT");
  }

  async #endsWithin(timeout: number): Promise<boolean> {
    const deadline = now() + timeout;
    for (let pause = 2;; pause = Math.min(2 * pause, 50)) {
      if (!this.#childRunning && (this.#childOnly || this.#finishIfDead())) return true;
      if (now() >= deadline) return false;
      await sleep(Math.min(pause, deadline - now()));
    }
  }

  /** Says whether every member has ended. It may kill one, so it is only for a group that has been asked to end. */
  #finishIfDead(): boolean {
    this.#signalGroup(0);
    // A listing misses a member that is born while it is made. A second one seldom does, and SIGKILL never.
    if (!this.#empty && hasOnlyZombies(this.#id) && hasOnlyZombies(this.#id)) {
      this.#signalGroup("SIGKILL");
      this.#empty = true;
    }
    return this.#empty;
  }

  #send(signal: NodeJS.Signals): void {
    if (this.#childOnly) sendSignal(this.child, signal);
    else this.#signalGroup(signal);
  }

  #signalGroup(signal: NodeJS.Signals | 0): void {
    if (this.#empty) return;
    try {
      process.kill(-this.#id, signal);
    } catch (error) {
      this.#empty = (error as NodeJS.ErrnoException).code === "ESRCH";
    }
  }
}

// A zombie still counts as a member, and where process 1 reaps nothing, as in many containers, it stays for good.
function hasOnlyZombies(group: number): boolean {
  const members = listProcesses()?.filter((member) => member.group === group) ?? [];
  return members.length > 0 && members.every((member) => member.isZombie);
}
