import type { ChildProcess, SpawnOptions } from "node:child_process";
import process from "node:process";
import { onAbort } from "../../core/abort/abort.ts";
import { announceClose } from "../../core/close/unfinished_closes.ts";
import { show } from "../../core/text.ts";
import { outputWritten } from "../program/output.ts";
import { pollUntil, type Processes } from "../child/processes.ts";
import { ProcessGroup } from "../child/process_group.ts";
import type { ExitStatus } from "../spawn/spawn.ts";
import { startChild } from "../child/start_child.ts";
import type { Guard } from "../watchdog/watchdog.ts";
import { Capture } from "./capture.ts";
import type { RunResult } from "./command_error.ts";
import type { Invocation } from "./command_line.ts";
import type { RunSettings } from "./options.ts";
import { Lineage } from "./lineage.ts";
import { ProcessTree } from "./process_tree.ts";
import { hasTerminal, restoreTerminal } from "./terminal.ts";

/** How long what a command leaves behind may take to end by itself, as the `tee` of `exec > >(tee log)` does. */
const LINGER = 1000;

/** The time between SIGTERM and SIGKILL for a command that has used up its grace after Ctrl-C. */
const LAST_GRACE = 1000;

/** One run of a command, which can be interrupted at any point. */
export class Command {
  readonly #action: string;
  readonly #invocation: Invocation;
  readonly #settings: RunSettings;
  readonly #interruption = new AbortController();
  /** Whether the interruption is a SIGINT, which a terminal sends to the command as well. */
  #isCtrlC = false;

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
    const { capture, input, cwd, env, grace } = this.#settings;
    const { command, args, shell } = this.#invocation;
    // The command shares our stdout and stderr, and would overtake what is still queued for a slow reader.
    if (!capture) await this.#unlessInterrupted(outputWritten());
    this.throwIfInterrupted();
    const output = capture ? "pipe" : "inherit";
    const stdio: SpawnOptions["stdio"] = [input === undefined ? "inherit" : "pipe", output, output];
    const plan = {
      action: this.#action,
      command,
      args,
      onStart: (processes: Processes, guard: Guard) => this.#attend(processes, guard),
    };
    if (!hasTerminal()) {
      return await startChild({
        ...plan,
        options: { cwd, env, shell, stdio, detached: process.platform !== "win32" },
        toLeftover: (child) => new ProcessGroup(child, grace),
      });
    }
    const lineage = new Lineage();
    return await startChild({
      ...plan,
      options: { cwd, env: { ...(env ?? process.env), ...lineage.variables }, stdio },
      toLeftover: (child) => new ProcessTree(child, lineage, grace),
    });
  }

  async #attend(processes: Processes, guard: Guard): Promise<RunResult> {
    const { child } = processes;
    const exited = new Promise<ExitStatus>((resolve) =>
      child.once("exit", (code, signal) => resolve({ code, signal }))
    );
    const stdout = this.#capture(child, "stdout");
    const stderr = this.#capture(child, "stderr");
    child.stdin?.end(this.#settings.input);
    try {
      const status = await this.#unlessInterrupted(exited);
      await this.#endAll(processes, guard, status);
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

  /** Ends whatever is still running. `status` is missing if the command itself is. */
  async #endAll(processes: Processes, guard: Guard, status: ExitStatus | undefined): Promise<void> {
    const label = `command ${show(this.#invocation.command)}`;
    const done = announceClose({ label, describe: () => "being ended" });
    const { grace } = this.#settings;
    let endedByThemselves = false;
    try {
      if (status !== undefined) {
        endedByThemselves = await pollUntil(() => processes.isEmpty(), Math.min(grace, LINGER));
        if (!endedByThemselves) await processes.end(label, "SIGTERM");
      } else if (this.#isCtrlC) {
        // It has had its SIGINT, and a second signal could cut its own cleanup short.
        await pollUntil(() => !processes.childRunning, grace);
        await processes.end(label, "SIGTERM", Math.min(grace, LAST_GRACE));
      } else {
        await processes.end(label, "SIGTERM");
      }
    } finally {
      await guard.removed();
      const hadNoChanceToTidy = !endedByThemselves || status?.code === null;
      if (hadNoChanceToTidy && hasTerminal()) await restoreTerminal();
      done();
    }
  }
}
