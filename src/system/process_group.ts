import { type ChildProcess, spawnSync } from "node:child_process";
import process from "node:process";
import { now } from "../core/clock.ts";
import { sleep, timeoutError } from "../core/race.ts";
import { isPermitted } from "./deno.ts";
import { sleepSync } from "./exit.ts";
import { listProcesses } from "./process_table.ts";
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

  isRunning(): boolean {
    return this.#childRunning || (!this.#childOnly && this.#hasMembers());
  }

  /** SIGTERM, then SIGKILL after the grace. Resolves when every member has gone. */
  async end(label: string): Promise<void> {
    if (!this.isRunning()) return;
    this.#askToEnd();
    if (await this.#endsWithin(this.#grace)) return;
    this.#send("SIGKILL");
    if (await this.#endsWithin(KILL_TIMEOUT)) return;
    throw timeoutError(`end ${label}`, KILL_TIMEOUT, `process group ${this.#id} has outlived SIGKILL`);
  }

  removeNow(): void {
    if (!this.isRunning()) return;
    this.#askToEnd();
    const deadline = now() + Math.min(this.#grace, LONGEST_GRACE_AT_EXIT);
    while (now() < deadline && (this.#childOnly || this.#hasMembers())) sleepSync(10);
    this.#send("SIGKILL");
  }

  #askToEnd(): void {
    this.#send("SIGTERM");
    // A stopped process would not see the first.
    if (!this.#childOnly) this.#send("SIGCONT");
  }

  async #endsWithin(timeout: number): Promise<boolean> {
    for (let pause = 2, deadline = now() + timeout; this.isRunning(); pause = Math.min(2 * pause, 50)) {
      if (now() >= deadline) return false;
      await sleep(Math.min(pause, deadline - now()));
    }
    return true;
  }

  #hasMembers(): boolean {
    this.#send(0);
    if (!this.#empty && hasOnlyZombies(this.#id)) {
      // In case one was born during the search.
      this.#send("SIGKILL");
      this.#empty = true;
    }
    return !this.#empty;
  }

  #send(signal: NodeJS.Signals | 0): void {
    if (this.#empty) return;
    if (process.platform === "win32" && isPermitted({ name: "run", command: "taskkill" })) {
      spawnSync("taskkill", ["/pid", `${this.#id}`, "/t", "/f"], { stdio: "ignore", windowsHide: true });
    } else if (this.#childOnly) {
      // Deno's `kill` sends nothing once it has sent something.
      Reflect.set(this.child, "killed", false);
      this.child.kill(signal);
    } else {
      try {
        process.kill(-this.#id, signal);
      } catch (error) {
        this.#empty = (error as NodeJS.ErrnoException).code === "ESRCH";
      }
    }
  }
}

// A zombie still counts as a member, and where process 1 reaps nothing, as in many containers, it stays for good.
function hasOnlyZombies(group: number): boolean {
  const members = listProcesses()?.filter((member) => member.group === group) ?? [];
  return members.length > 0 && members.every((member) => member.isZombie);
}
