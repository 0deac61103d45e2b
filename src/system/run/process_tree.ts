import type { ChildProcess } from "node:child_process";
import process from "node:process";
import { type ProcessInfo, readProcess, type Survey } from "../child/process_table.ts";
import { pollUntil, Processes } from "../child/processes.ts";
import { sendSignal } from "../child/send_signal.ts";
import { processEntry } from "../watchdog/watchdog_script.ts";
import type { Lineage } from "./lineage.ts";

/** How long the child is spared while /proc cannot be read. */
const LONGEST_WAIT_FOR_PROC = 1000;

/** A signal that was sent while /proc could not be read, and the descendants that have had it. */
interface UnfinishedSend {
  signal: NodeJS.Signals;
  reached: Set<number>;
}

/**
 * A child that shares our process group, so as to keep the terminal, and its descendants there. A signal to the group
 * would hit us and our neighbours in a pipeline, so they are signalled one by one.
 */
export class ProcessTree extends Processes {
  readonly #lineage: Lineage;
  #unfinished: UnfinishedSend[] = [];

  constructor(child: ChildProcess, lineage: Lineage, grace: number, witness: number | undefined) {
    super(child, processEntry(child.pid!, grace, witness), grace);
    this.#lineage = lineage;
  }

  isEmpty(): boolean {
    if (this.childRunning) return false;
    const survey = this.newSurvey();
    return this.#descendants(survey).length === 0 && survey.isComplete;
  }

  listOthers(): number[] | undefined {
    const survey = this.newSurvey();
    const descendants = this.#descendants(survey);
    return survey.isComplete ? descendants.map(({ pid }) => pid) : undefined;
  }

  override async end(label: string, signal: NodeJS.Signals, grace?: number): Promise<void> {
    // The child's end would cut the ties to descendants that have not been found yet.
    await pollUntil(() => !this.childRunning || this.#canFindAll(), LONGEST_WAIT_FOR_PROC);
    await super.end(label, signal, grace);
  }

  protected areDead(): boolean {
    const survey = this.newSurvey();
    const childIsDead = !this.childRunning || survey.attempt(() => readProcess(this.child.pid!))?.isZombie === true;
    if (!childIsDead) return false;
    const descendants = this.#descendants(survey);
    this.#finishSends(descendants, survey);
    return descendants.length === 0 && survey.isComplete;
  }

  protected send(signal: NodeJS.Signals): void {
    // Listed first, since the child's end would cut their ties to it.
    const survey = this.newSurvey();
    const descendants = this.#descendants(survey);
    if (this.childRunning) sendSignal(this.child, signal);
    const send = { signal, reached: new Set<number>() };
    signalEachOnce(send, descendants);
    // SIGKILL is sent again and again as it is.
    if (!survey.isComplete && signal !== "SIGKILL") this.#unfinished.push(send);
  }

  #finishSends(descendants: ProcessInfo[], survey: Survey): void {
    for (const send of this.#unfinished) signalEachOnce(send, descendants);
    if (survey.isComplete) this.#unfinished = [];
  }

  #canFindAll(): boolean {
    const survey = this.newSurvey();
    this.#descendants(survey);
    return survey.isComplete;
  }

  #descendants(survey: Survey): ProcessInfo[] {
    return this.#lineage.descendants(survey, this.childRunning ? this.child.pid : undefined);
  }
}

function signalEachOnce({ signal, reached }: UnfinishedSend, processes: ProcessInfo[]): void {
  for (const { pid } of processes) {
    if (reached.has(pid)) continue;
    reached.add(pid);
    try {
      process.kill(pid, signal);
    } catch {
      // It has just ended, or is another user's. The wait that follows tells which.
    }
  }
}
