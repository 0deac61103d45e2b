import process from "node:process";
import { badOption } from "../../core/options/checks.ts";
import { show } from "../../core/text.ts";

/** What to hand to `node:child_process`. */
export interface Invocation {
  command: string;
  args: string[];
  shell?: boolean | string;
}

const LONGEST_SHOWN = 200;

/** A command and its arguments on one line, for a message. */
export function showCommandLine(command: string, args: readonly string[]): string {
  const line = [command, ...args].map((word) => /^[\w@%+=:,./-]+$/.test(word) ? word : show(word)).join(" ");
  return line.length > LONGEST_SHOWN ? `${line.slice(0, LONGEST_SHOWN)}…` : line;
}

/** With its own `shell` option, `node:child_process` would paste the arguments into the script. Here they stay data. */
export function invocationOf(
  action: string,
  command: string,
  args: string[],
  shell: boolean | string | undefined,
): Invocation {
  if (!shell) return { command, args };
  if (process.platform === "win32") {
    const words = args.map((arg, index) => quoteForCmd(action, arg, index));
    return { command: [command, ...words].join(" "), args: [], shell };
  }
  const program = shell === true ? "/bin/sh" : shell;
  const script = args.length === 0 ? command : `${command.trimEnd()} "$@"`;
  return { command: program, args: ["-c", script, program, ...args] };
}

// cmd.exe takes nothing but one line of script. Quotes protect all characters but these.
function quoteForCmd(action: string, arg: string, index: number): string {
  if (/["%!$`\r\n]/.test(arg)) {
    throw badOption(
      action,
      `args[${index}]`,
      'free of line breaks and of " % ! $ ` for a Windows shell',
      arg,
      "string",
    );
  }
  // A backslash before the closing quote would escape it.
  return `"${arg.replace(/\\+$/, "$&$&")}"`;
}
