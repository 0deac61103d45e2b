import { type ChildProcess, spawn as spawnChild } from "node:child_process";
import { noop } from "../../core/callbacks.ts";
import { readProcess, Survey } from "../child/process_table.ts";
import { mayRunShell, SHELL, shellEnvironment } from "./watchdog_script.ts";

// It outlives this process by a second, so that the watchdog finds it alive unless a signal has killed it.
const SCRIPT = "read -r nothing; exec sleep 1";

/**
 * An idle shell in our process group, which dies of any signal to the whole group, such as Ctrl-C. That tells the
 * watchdog, which is out of the terminal's reach, that a command has had the signal too. A listener of our own could
 * tell it as well, but would keep Ctrl-C from stopping a busy loop.
 */
export class Witness {
  readonly #child: ChildProcess | undefined = start();
  readonly #exited: Promise<void> | undefined;
  #hasDied = false;

  constructor() {
    const child = this.#child;
    if (!child) return;
    this.#exited = new Promise((resolve) => {
      child.once("exit", () => {
        this.#hasDied = true;
        resolve();
      });
    });
  }

  /** `undefined` if no shell could be started. */
  get pid(): number | undefined {
    return this.#child?.pid;
  }

  get hasDied(): boolean {
    return this.#hasDied;
  }

  /** Whether /proc shows it dead, which it does before the event loop has heard of that. */
  isZombie(): boolean {
    const { pid } = this;
    return pid !== undefined && new Survey().attempt(() => readProcess(pid))?.isZombie === true;
  }

  /** Resolves when it has gone. */
  async dismiss(): Promise<void> {
    if (!this.#hasDied) this.#child?.kill("SIGKILL");
    await this.#exited;
    this.#child?.stdin?.destroy();
  }
}

function start(): ChildProcess | undefined {
  if (!mayRunShell()) return undefined;
  try {
    const child = spawnChild(SHELL, ["-c", SCRIPT, "leasehold-witness"], {
      stdio: ["pipe", "ignore", "ignore"],
      env: shellEnvironment(),
    }).on("error", noop);
    return child.pid === undefined ? undefined : child;
  } catch {
    return undefined;
  }
}
