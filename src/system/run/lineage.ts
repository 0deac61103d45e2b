import { statSync } from "node:fs";
import process from "node:process";
import { fieldOf } from "../../core/thrown.ts";
import { listProcessIds, type ProcessInfo, readProcess, readProcessFile, type Survey } from "../child/process_table.ts";
import { RealCountdown } from "../real_time.ts";

const MARK = "LEASEHOLD_RUN";

/** During an exec, a process's environment reads as empty or cut off. It has to stay so this long to be believed. */
const LONGEST_EXEC = 100;

/** Tells a command's descendants from strangers, even once their parents have gone. It is made before the command. */
export class Lineage {
  readonly #mark = crypto.randomUUID();
  /** Skipping these spares each command a reading of the whole process table. `undefined` without /proc. */
  readonly #older: Set<number> | undefined;
  /** The start time of each descendant that has been found, by its process ID. */
  readonly #found = new Map<number, number>();
  /** For each process that has been seen with such an environment, what is left of that time. */
  readonly #countdowns = new Map<number, RealCountdown>();

  constructor() {
    try {
      const ids = listProcessIds();
      this.#older = ids && new Set(ids);
    } catch {
      // None is skipped, then. If /proc stays unreadable, the surveys say so.
      this.#older = new Set();
    }
  }

  /** What to add to the command's environment, for its descendants to inherit. */
  get variables(): Record<string, string> {
    return { [MARK]: this.#mark };
  }

  /** The living descendants in our process group. `child` is the command's process ID, while it is running. */
  descendants(survey: Survey, child: number | undefined): ProcessInfo[] {
    const older = this.#older;
    if (!older) return [];
    const younger = survey.list((pid) => !older.has(pid) && pid !== child);
    if (younger.length === 0) return [];
    const ourGroup = survey.attempt(() => readProcess(process.pid))?.group;
    const candidates = younger.filter(({ group, isZombie }) => group === ourGroup && !isZombie);
    const isKnown = (one: ProcessInfo) => survey.attempt(() => this.#isKnown(one, candidates));
    const descendants = new Set(candidates.filter((one) => one.parent === child || isKnown(one)));
    // A loop over a set also visits what is added during it.
    for (const { pid, startTime } of descendants) {
      this.#found.set(pid, startTime);
      for (const candidate of candidates) {
        if (candidate.parent === pid) descendants.add(candidate);
      }
    }
    return [...descendants];
  }

  #isKnown({ pid, parent, startTime }: ProcessInfo, candidates: ProcessInfo[]): boolean {
    if (this.#found.get(pid) === startTime) return true;
    try {
      return this.#hasMark(pid);
    } catch (error) {
      // Programs such as sudo and ssh-agent hide their environment. Only an orphan needs it to show where it belongs.
      const hasParent = parent === process.pid || candidates.some((other) => other.pid === parent);
      if (fieldOf(error, "code") === "EACCES" && (hasParent || !isOurUsers(pid))) return false;
      throw error;
    }
  }

  /** Throws if it is too soon to tell, so that the survey counts as incomplete and is made again. */
  #hasMark(pid: number): boolean {
    const environment = readProcessFile(pid, "environ");
    if (environment === undefined) return false;
    if (environment.split("\0").includes(`${MARK}=${this.#mark}`)) return true;
    // One that is cut off at the end of a variable looks whole, so it has to read the same twice.
    if (environment.endsWith("\0") && environment === readProcessFile(pid, "environ")) return false;
    const countdown = this.#countdowns.get(pid) ?? new RealCountdown(LONGEST_EXEC);
    this.#countdowns.set(pid, countdown);
    if (!countdown.isOver) throw new Error(`The environment of process ${pid} cannot be read yet`);
    return false;
  }
}

function isOurUsers(pid: number): boolean {
  return statSync(`/proc/${pid}/environ`, { throwIfNoEntry: false })?.uid === process.geteuid!();
}
