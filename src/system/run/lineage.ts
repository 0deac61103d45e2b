import { readFileSync } from "node:fs";
import process from "node:process";
import { listProcessIds, type ProcessInfo, readProcess } from "../child/process_table.ts";

const MARK = "LEASEHOLD_RUN";

/** Tells a command's descendants from strangers, even once their parents have gone. It is made before the command. */
export class Lineage {
  readonly #mark = crypto.randomUUID();
  /** Skipping these spares each command a reading of the whole process table. `undefined` without /proc. */
  readonly #older: Set<number> | undefined;
  /** The start time of each descendant that has been found, by its process ID. */
  readonly #found = new Map<number, number>();

  constructor() {
    const ids = listProcessIds();
    this.#older = ids && new Set(ids);
  }

  /** What to add to the command's environment, for its descendants to inherit. */
  get variables(): Record<string, string> {
    return { [MARK]: this.#mark };
  }

  /** The living descendants in our process group. `child` is the command's process ID, while it is running. */
  descendants(child: number | undefined): ProcessInfo[] {
    const older = this.#older;
    if (!older) return [];
    const younger = (listProcessIds() ?? []).filter((pid) => !older.has(pid) && pid !== child);
    if (younger.length === 0) return [];
    const ourGroup = readProcess(process.pid)?.group;
    const candidates = younger.flatMap((pid) => readProcess(pid) ?? [])
      .filter(({ group, isZombie }) => group === ourGroup && !isZombie);
    const descendants = new Set(candidates.filter((one) => one.parent === child || this.#isKnown(one)));
    // A loop over a set also visits what is added during it.
    for (const { pid, startTime } of descendants) {
      this.#found.set(pid, startTime);
      for (const candidate of candidates) {
        if (candidate.parent === pid) descendants.add(candidate);
      }
    }
    return [...descendants];
  }

  #isKnown({ pid, startTime }: ProcessInfo): boolean {
    return this.#found.get(pid) === startTime || environmentOf(pid).includes(`${MARK}=${this.#mark}`);
  }
}

function environmentOf(pid: number): string[] {
  try {
    return readFileSync(`/proc/${pid}/environ`, "latin1").split("\0");
  } catch {
    return [];
  }
}
