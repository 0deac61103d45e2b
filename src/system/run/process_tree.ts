import type { ChildProcess } from "node:child_process";
import process from "node:process";
import { type ProcessInfo, readProcess } from "../child/process_table.ts";
import { Processes } from "../child/processes.ts";
import { sendSignal } from "../child/send_signal.ts";
import { processEntry } from "../watchdog/watchdog_script.ts";
import type { Lineage } from "./lineage.ts";

/**
 * A child that shares our process group, so as to keep the terminal, and its descendants there. A signal to the group
 * would hit us and our neighbours in a pipeline, so they are signalled one by one.
 */
export class ProcessTree extends Processes {
  readonly #lineage: Lineage;

  constructor(child: ChildProcess, lineage: Lineage, grace: number) {
    super(child, processEntry(child.pid!, grace), grace);
    this.#lineage = lineage;
  }

  isEmpty(): boolean {
    return !this.childRunning && this.#descendants().length === 0;
  }

  protected areDead(): boolean {
    const childIsDead = !this.childRunning || readProcess(this.child.pid!)?.isZombie === true;
    return childIsDead && this.#descendants().length === 0;
  }

  protected send(signal: NodeJS.Signals): void {
    // Listed first, since the child's end would cut their ties to it.
    const descendants = this.#descendants();
    if (this.childRunning) sendSignal(this.child, signal);
    for (const { pid } of descendants) {
      try {
        process.kill(pid, signal);
      } catch {
        // It has just ended, or is another user's. The wait that follows tells which.
      }
    }
  }

  #descendants(): ProcessInfo[] {
    return this.#lineage.descendants(this.childRunning ? this.child.pid : undefined);
  }
}
