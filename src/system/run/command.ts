import type { ChildProcess, SpawnOptions } from "node:child_process";
import process from "node:process";
import { onAbort } from "../../core/abort/abort.ts";
import { announceClose } from "../../core/close/unfinished_closes.ts";
import { show } from "../../core/text.ts";
import { mainSignal } from "../program/cleanup_context.ts";
import { outputWrittenOrOverdue } from "../program/output.ts";
import { hearPendingSignals } from "../program/signals.ts";
import { pollUntil, type Processes } from "../child/processes.ts";
import { ProcessGroup } from "../child/process_group.ts";
import type { ExitStatus } from "../spawn/spawn.ts";
import { startChild } from "../child/start_child.ts";
import { type Guard, watchdogStopped } from "../watchdog/watchdog.ts";
import { LAST_GRACE } from "../watchdog/watchdog_script.ts";
import { Witness } from "../watchdog/witness.ts";
import { Capture } from "./capture.ts";
import type { RunResult } from "./command_error.ts";
import type { Invocation } from "./command_line.ts";
import type { RunSettings } from "./options.ts";
import { describeLeftovers } from "./leftovers.ts";
import { Lineage } from "./lineage.ts";
import { ProcessTree } from "./process_tree.ts";
import { hasTerminal } from "./terminal.ts";
import { distrustModes, withTerminal } from "./terminal_modes.ts";

/** How long what a command leaves behind may take to end by itself, as the `tee` of `exec > >(tee log)` does. */
const LINGER = 1000;

/** One run of a command, which can be interrupted at any point. */
export class Command {
  /** Whether it has got as far as starting its process. */
  hasStarted = false;
  readonly #action: string;
  readonly #invocation: Invocation;
  readonly #settings: RunSettings;
  readonly #interruption = new AbortController();
  /** Whether the interruption is a SIGINT, which a terminal sends to the command as well. */
  #isCtrlC = false;
  /** Whether a Ctrl-C came while its process was being started, and so may not have reached it. */
  #mayHaveMissedCtrlC = false;
  /** Only a command in a terminal has one. */
  #witness: Witness | undefined;

  constructor(action: string, invocation: Invocation, settings: RunSettings) {
    this.#action = action;
    this.#invocation = invocation;
    this.#settings = settings;
  }

  /** Has the command ended early. The first reason counts. `signal` is the one that we were sent, if any. */
  interrupt(reason: unknown, signal?: string): void {
    if (this.#interruption.signal.aborted) return;
    this.#isCtrlC = signal === "SIGINT" && hasTerminal();
    this.#interruption.abort(reason);
  }

  throwIfInterrupted(): void {
    this.#interruption.signal.throwIfAborted();
  }

  /** Starts the command, and settles when nothing of it is left. */
  async runToEnd(): Promise<RunResult> {
    // The command shares our stdout and stderr, and would overtake what is still queued for a slow reader.
    if (!this.#settings.capture) await this.#unlessInterrupted(outputWrittenOrOverdue(mainSignal()));
    this.throwIfInterrupted();
    return await (hasTerminal() ? withTerminal(() => this.#runInOurGroup()) : this.#runInItsOwnGroup());
  }

  #runInItsOwnGroup(): Promise<RunResult> {
    const { env, grace } = this.#settings;
    const options = { env, shell: this.#invocation.shell, detached: process.platform !== "win32" };
    return this.#start(options, (child) => new ProcessGroup(child, grace));
  }

  async #runInOurGroup(): Promise<RunResult> {
    const { env = process.env, grace } = this.#settings;
    const witness = new Witness();
    this.#witness = witness;
    try {
      // The command would miss a Ctrl-C that came while the witness was being started.
      await hearPendingSignals();
      this.throwIfInterrupted();
      const lineage = new Lineage();
      const options = { env: { ...env, ...lineage.variables } };
      return await this.#start(options, (child) => new ProcessTree(child, lineage, grace, witness.pid));
    } finally {
      await witness.dismiss();
    }
  }

  async #start(options: SpawnOptions, toLeftover: (child: ChildProcess) => Processes): Promise<RunResult> {
    this.hasStarted = true;
    const { capture, input, cwd } = this.#settings;
    const { command, args } = this.#invocation;
    const output = capture ? "pipe" : "inherit";
    return await startChild({
      action: this.#action,
      command,
      args,
      options: { ...options, cwd, stdio: [input === undefined ? "inherit" : "pipe", output, output] },
      toLeftover,
      onStart: (processes, guard) => this.#attend(processes, guard),
    });
  }

  async #attend(processes: Processes, guard: Guard): Promise<RunResult> {
    this.#mayHaveMissedCtrlC = this.#witness?.isZombie() ?? false;
    const { child } = processes;
    const exited = new Promise<ExitStatus>((resolve) =>
      child.once("exit", (code, signal) => resolve({ code, signal }))
    );
    const stdout = this.#capture(child, "stdout");
    const stderr = this.#capture(child, "stderr");
    child.stdin?.end(this.#settings.input);
    try {
      const status = await this.#unlessInterrupted(exited);
      await this.#finish(processes, guard, status);
      this.throwIfInterrupted();
      const [outputText = "", errorText = ""] = await Promise.all([stdout?.text(), stderr?.text()]);
      return { ...await exited, stdout: outputText, stderr: errorText };
    } finally {
      child.stdin?.destroy();
      stdout?.discard();
      stderr?.discard();
    }
  }

  #capture(child: ChildProcess, name: "stdout" | "stderr"): Capture | undefined {
    const stream = child[name];
    return stream ? new Capture(this.#action, name, stream, (error) => this.interrupt(error)) : undefined;
  }

  #unlessInterrupted<T>(wait: Promise<T>): Promise<T | undefined> {
    return new Promise((resolve) => {
      onAbort(this.#interruption.signal, () => resolve(undefined));
      wait.then(resolve);
    });
  }

  /** Deals with whatever is still running. `status` is missing if the command itself is. */
  async #finish(processes: Processes, guard: Guard, status: ExitStatus | undefined): Promise<void> {
    if (status === undefined || status.code === null) distrustModes();
    if (status !== undefined && await this.#keepsLeftovers()) {
      guard.keep();
      return await watchdogStopped();
    }
    const label = `command ${show(this.#invocation.command)}`;
    const done = announceClose({ label, describe: () => "being ended" });
    try {
      if (status === undefined) await this.#endInterrupted(processes, label);
      else await this.#endLeftovers(processes, label);
    } finally {
      await guard.removed();
      done();
    }
  }

  async #keepsLeftovers(): Promise<boolean> {
    if (this.#settings.leftovers === "end") return false;
    // The command's exit may be heard before the Ctrl-C that caused it.
    if (hasTerminal()) await hearPendingSignals();
    return !this.#interruption.signal.aborted;
  }

  async #endInterrupted(processes: Processes, label: string): Promise<void> {
    const { grace } = this.#settings;
    if (!this.#isCtrlC || this.#mayHaveMissedCtrlC) return await processes.end(label, "SIGTERM");
    // Each has had its SIGINT, and a second signal could cut its own cleanup short.
    await pollUntil(() => processes.isEmpty(), grace);
    await processes.end(label, "SIGTERM", Math.min(grace, LAST_GRACE));
  }

  async #endLeftovers(processes: Processes, label: string): Promise<void> {
    const { grace } = this.#settings;
    const linger = Math.min(grace, LINGER);
    if (await pollUntil(() => processes.isEmpty(), linger)) return;
    // Only the witness tells of a Ctrl-C that does not interrupt this command, as when it is part of the cleanup.
    const hadCtrlC = this.#isCtrlC || this.#witness?.hasDied;
    if (hadCtrlC && await pollUntil(() => processes.isEmpty(), grace - linger)) return;
    distrustModes();
    const leftovers = this.#interruption.signal.aborted ? undefined : describeLeftovers(processes);
    if (leftovers !== undefined) {
      const remedy = 'Pass { leftovers: "keep" } to leave such processes running.';
      console.warn(`leasehold: ${this.#action}: ending what the command left behind: ${leftovers}. ${remedy}`);
    }
    await processes.end(label, "SIGTERM", hadCtrlC ? Math.min(grace, LAST_GRACE) : grace);
  }
}
