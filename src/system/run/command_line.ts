import process from "node:process";
import { badOption } from "../../core/options/checks.ts";
import { show } from "../../core/text.ts";
import { findBatchFile } from "../child/batch_file.ts";
import type { RunOptions } from "./options.ts";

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
export function invocationOf(action: string, command: string, args: string[], options: RunOptions): Invocation {
  const { shell } = options;
  if (!shell) {
    const batchFile = findBatchFile(command, options);
    if (batchFile === undefined) return { command, args };
    return { command: lineForCmd(action, quoteForCmd(action, "command", batchFile), args), args: [], shell: true };
  }
  if (process.platform === "win32") return { command: lineForCmd(action, command, args), args: [], shell };
  const program = shell === true ? "/bin/sh" : shell;
  const script = args.length === 0 ? command : `${command.trimEnd()} "$@"`;
  return { command: program, args: ["-c", script, program, ...args] };
}

// cmd.exe takes nothing but one line of script.
function lineForCmd(action: string, script: string, args: string[]): string {
  const words = args.map((arg, index) => quoteForCmd(action, `args[${index}]`, arg));
  return [script, ...words].join(" ");
}

function quoteForCmd(action: string, name: string, word: string): string {
  // Quotes protect all characters but these.
  if (/["%!$`\r\n]/.test(word)) {
    const rule = 'free of line breaks and of " % ! $ ` for a batch file or a Windows shell';
    throw badOption(action, name, rule, word, "string");
  }
  // A batch file sees the quotes, and would not know "build" for build.
  if (/^[\w./:-]+$/.test(word)) return word;
  // A backslash before the closing quote would escape it.
  return `"${word.replace(/\\+$/, "$&$&")}"`;
}
