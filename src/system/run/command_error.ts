import { constants } from "node:os";
import { LeaseholdError } from "../../core/errors.ts";
import { fieldOf, isError } from "../../core/thrown.ts";

/** How a command ended, and what it printed. One of `code` and `signal` is `null`. */
export interface RunResult {
  /** Its exit code. */
  code: number | null;
  /** The signal that ended it, such as `"SIGTERM"`. */
  signal: string | null;
  /** All of its stdout, decoded as UTF-8. Empty without `capture`. */
  stdout: string;
  /** All of its stderr, decoded as UTF-8. Empty without `capture`. */
  stderr: string;
}

/** The limits for each of stderr and stdout. */
const LINES_SHOWN = 20;
const CHARACTERS_SHOWN = 2000;

/**
 * A command exited with a code other than 0, or was ended by a signal. The message ends with the last lines of its
 * captured stderr and stdout. It is also the reason of the `signal` of a {@linkcode Subprocess}, whatever the code.
 */
export class CommandError extends LeaseholdError {
  /** The class name, safe from minifiers. */
  override readonly name = "CommandError";
  /** The stable code. The command's exit code is `result.code`. */
  readonly code = "ERR_COMMAND_FAILED";
  /** The status that a shell would report: the exit code, or 128 plus the number of the signal. */
  readonly status: number;
  readonly #result: RunResult;

  /** Takes the command line as it should read in the message, and how the command ended. */
  constructor(commandLine: string, result: RunResult) {
    const ending = result.signal === null ? `exited with status ${result.code}` : `was ended by ${result.signal}`;
    super([`Command ${ending}: ${commandLine}`, ...endOfOutput(result)].join("\n  "));
    this.status = result.code ?? 128 + (constants.signals[result.signal as NodeJS.Signals] ?? 0);
    this.#result = result;
  }

  /** How the command ended, with all that was captured. It is left out when the error is printed. */
  get result(): RunResult {
    return this.#result;
  }
}

/** Also true for the error of another copy of the package. */
export function isCommandError(error: unknown): error is CommandError {
  return isError(error) && fieldOf(error, "name") === "CommandError" && fieldOf(error, "code") === "ERR_COMMAND_FAILED";
}

function endOfOutput({ stdout, stderr }: RunResult): string[] {
  const errorLines = lastLines(stderr);
  const outputLines = lastLines(stdout);
  const divider = errorLines.length > 0 && outputLines.length > 0 ? ["--- stdout ---"] : [];
  return [...errorLines, ...divider, ...outputLines];
}

function lastLines(text: string): string[] {
  const whole = text.trimEnd();
  if (whole === "") return [];
  const lines = whole.slice(-CHARACTERS_SHOWN).split("\n").slice(-LINES_SHOWN);
  const isCut = lines.join("\n").length < whole.length;
  return isCut ? ["…", ...lines] : lines;
}
