import type { ChildProcess } from "node:child_process";
import process from "node:process";
import { isPermitted } from "../deno.ts";
import type { ProcessInfo, Survey } from "./process_table.ts";
import { Processes } from "./processes.ts";
import { sendSignal } from "./send_signal.ts";
import { groupEntry } from "../watchdog/watchdog_script.ts";

/** A child that leads a process group, and whatever it has started there. */
export class ProcessGroup extends Processes {
  readonly #id: number;
  // Without a group, or Deno's leave to signal one, the child is all that can be seen.
  readonly #childOnly = process.platform === "win32" || !isPermitted({ name: "run" });
  /** An empty group's number may go to a stranger, so it is never signalled again. */
  #empty = false;

  constructor(child: ChildProcess, grace: number) {
    super(child, groupEntry(child.pid!, grace), grace);
    this.#id = child.pid!;
  }

  /** A zombie still counts as a member here. */
  isEmpty(): boolean {
    if (this.childRunning) return false;
    if (this.#childOnly) return true;
    this.#signalGroup(0);
    return this.#empty;
  }

  listOthers(): number[] | undefined {
    const survey = this.newSurvey();
    const members = this.#members(survey);
    if (!survey.isComplete || (members.length === 0 && !this.isEmpty())) return undefined;
    return members.filter(({ pid, isZombie }) => pid !== this.#id && !isZombie).map(({ pid }) => pid);
  }

  protected areDead(): boolean {
    if (this.#childOnly) return !this.childRunning;
    this.#signalGroup(0);
    // A listing misses a member that is born while it is made. A second one seldom does, and SIGKILL never.
    if (!this.#empty && this.#hasOnlyZombies() && this.#hasOnlyZombies()) {
      this.#signalGroup("SIGKILL");
      this.#empty = true;
    }
    return this.#empty;
  }

  protected send(signal: NodeJS.Signals): void {
    if (!this.#childOnly) this.#signalGroup(signal);
    else if (this.childRunning) sendSignal(this.child, signal);
  }

  #signalGroup(signal: NodeJS.Signals | 0): void {
    if (this.#empty) return;
    try {
      process.kill(-this.#id, signal);
    } catch (error) {
      this.#empty = (error as NodeJS.ErrnoException).code === "ESRCH";
    }
  }

  // A zombie still counts as a member, and where process 1 reaps nothing, as in many containers, it stays for good.
  #hasOnlyZombies(): boolean {
    const survey = this.newSurvey();
    const members = this.#members(survey);
    return survey.isComplete && members.length > 0 && members.every((member) => member.isZombie);
  }

  #members(survey: Survey): ProcessInfo[] {
    return survey.list().filter((member) => member.group === this.#id);
  }
}
