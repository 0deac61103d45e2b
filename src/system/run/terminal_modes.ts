// A command that is killed cannot put the terminal's modes back. Doing so for it is safe only while nobody else may be
// using the terminal: a prompt would show its password, and a pager would stop answering keys.
import { execFile } from "node:child_process";
import process from "node:process";
import { isatty } from "node:tty";
import { noop } from "../../core/callbacks.ts";
import { type ProcessInfo, Survey } from "../child/process_table.ts";
import { mayRunShell, SHELL } from "../watchdog/watchdog_script.ts";

type Relations = Pick<ProcessInfo, "pid" | "parent" | "group" | "isZombie">;

// A background job must leave the terminal alone: it belongs to another job, and stty would have us stopped by SIGTTOU.
const RESTORE = `
if [ -r /proc/$$/stat ]; then
  read -r stat </proc/$$/stat
  set -- \${stat##*) }
  group=$3 foreground=$6
else
  set -- $(ps -o pgid= -o tpgid= -p $$)
  group=$1 foreground=$2
fi
if [ -n "$group" ] && [ "$group" = "$foreground" ]; then stty echo icanon isig iexten icrnl opost </dev/tty; fi
`;

const LIST_PROCESSES = "exec ps -A -o pid= -o ppid= -o pgid= -o stat=";

let commandsRunning = 0;
let areModesInDoubt = false;
let restoring: Promise<void> | undefined;

/** Notes that a process had no chance to tidy up. */
export function distrustModes(): void {
  areModesInDoubt = true;
}

/** Runs a command that shares the terminal. If the modes are in doubt, the last command to end restores them. */
export async function withTerminal<T>(runCommand: () => Promise<T>): Promise<T> {
  commandsRunning += 1;
  try {
    await restoring;
    return await runCommand();
  } finally {
    commandsRunning -= 1;
    if (commandsRunning === 0 && areModesInDoubt) {
      areModesInDoubt = false;
      // A shell that cannot start must not hide how the command ended.
      restoring = restoreModes().catch(noop);
      await restoring;
    }
  }
}

/** Turns echo and line editing back on. It does nothing if the terminal has gone. */
async function restoreModes(): Promise<void> {
  // A shell script starts a job with `&` in its own group, and goes on. All that shows is a stdin of /dev/null.
  if (!isatty(0)) return;
  if (!mayRunShell() || !areWeAlone(await listProcesses())) return;
  const weWantItRaw = process.stdin.isRaw;
  if (!weWantItRaw) await new Promise((resolve) => execFile(SHELL, ["-c", RESTORE], resolve));
}

/** Whether our process group has nobody in it but us and our ancestors, such as npm, which are waiting for us. */
function areWeAlone(processes: Relations[]): boolean {
  const byId = new Map(processes.map((one) => [one.pid, one]));
  const self = byId.get(process.pid);
  if (!self) return false;
  const ourLine = new Set([self]);
  // A loop over a set also visits what is added during it.
  for (const { parent } of ourLine) ourLine.add(byId.get(parent) ?? self);
  return processes.every((one) => one.group !== self.group || one.isZombie || ourLine.has(one));
}

/** Every process, or none if they cannot all be listed. */
async function listProcesses(): Promise<Relations[]> {
  const survey = new Survey();
  const processes = survey.list();
  return survey.isComplete && processes.length > 0 ? processes : await askPs();
}

function askPs(): Promise<Relations[]> {
  return new Promise((resolve) => {
    const ps = execFile(SHELL, ["-c", LIST_PROCESSES], (error, table) => {
      const rows = error ? [] : table.trim().split("\n").map(parseRow);
      resolve(rows.filter(({ pid }) => pid !== ps.pid));
    });
  });
}

function parseRow(row: string): Relations {
  const [pid, parent, group, state = ""] = row.trim().split(/\s+/);
  return { pid: Number(pid), parent: Number(parent), group: Number(group), isZombie: state.startsWith("Z") };
}
