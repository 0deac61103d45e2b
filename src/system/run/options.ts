import {
  badOption,
  beginWait,
  checkBoolean,
  checkChoice,
  checkDuration,
  checkOptions,
  checkString,
} from "../../core/options/checks.ts";
import { warnOfUnknown } from "../../core/options/unknown_options.ts";

/** Options for {@linkcode run}. */
export interface RunOptions {
  /** Collects stdout and stderr as text, up to 256 MiB each, instead of showing them. Default: `false`. */
  capture?: boolean | undefined;
  /** Written to the command's stdin, which is then closed. Default: the command inherits stdin. */
  input?: string | Uint8Array | undefined;
  /** Rejects with `CommandError` unless the command exits with 0. Default: `true`. */
  check?: boolean | undefined;
  /** The folder to run it in. Default: the current one. */
  cwd?: string | URL | undefined;
  /** Its whole environment, as for `node:child_process`. Default: that of this process. */
  env?: Record<string, string | undefined> | undefined;
  /** Has `/bin/sh`, or the shell named here, interpret `command`. The arguments follow it, and stay data. */
  shell?: boolean | string | undefined;
  /** Ends the command when it aborts, and rejects with its reason. */
  signal?: AbortSignal | undefined;
  /** Milliseconds until the command is ended, and `run` rejects with `TimeoutError`. Default: no limit. */
  timeout?: number | undefined;
  /** Milliseconds that a command has to end when it is asked to, before it is killed. Default: 5,000. */
  grace?: number | undefined;
  /** What becomes of the processes that are still running when the command exits by itself. Default: `"end"`. */
  leftovers?: "end" | "keep" | undefined;
  /** Marks a command that must start even though `main` is stopping, and that a stop does not end. Default: `false`. */
  cleanup?: boolean | undefined;
}

/** The options, with their defaults filled in. */
export interface RunSettings extends RunOptions {
  capture: boolean;
  check: boolean;
  timeout: number;
  grace: number;
  leftovers: "end" | "keep";
  cleanup: boolean;
}

const NAMES = [
  "capture",
  "input",
  "check",
  "cwd",
  "env",
  "shell",
  "signal",
  "timeout",
  "grace",
  "leftovers",
  "cleanup",
] as const;

export function checkArguments(action: string, args: readonly string[]): string[] {
  if (!Array.isArray(args)) throw badOption(action, "args", "an array", args);
  return Array.from(args, (arg, index) => checkString(action, `args[${index}]`, arg));
}

export function checkRunOptions(action: string, options: RunOptions): RunSettings {
  const { input, cwd, env, shell, signal } = checkOptions(action, options);
  const { capture = false, check = true, timeout = Infinity, grace = 5000, leftovers = "end", cleanup = false } =
    options;
  warnOfUnknown("run", options, NAMES);
  checkBoolean(action, "capture", capture);
  checkBoolean(action, "check", check);
  checkBoolean(action, "cleanup", cleanup);
  checkChoice(action, "leftovers", leftovers, ["end", "keep"]);
  checkDuration(action, "grace", grace);
  if (input !== undefined && typeof input !== "string" && !(input instanceof Uint8Array)) {
    throw badOption(action, "input", "a string or a Uint8Array", input);
  }
  if (cwd !== undefined && typeof cwd !== "string" && !(cwd instanceof URL)) {
    throw badOption(action, "cwd", "a string or a URL", cwd);
  }
  if (env !== undefined && (typeof env !== "object" || env === null)) throw badOption(action, "env", "an object", env);
  if (shell !== undefined && typeof shell !== "boolean" && typeof shell !== "string") {
    throw badOption(action, "shell", "a boolean or the name of a shell", shell);
  }
  beginWait(action, { signal, timeout });
  return { capture, input, check, cwd, env, shell, signal, timeout, grace, leftovers, cleanup };
}
