// A real pseudo-terminal, from script(1) of util-linux.
import { start, until } from "./child.ts";

export const CTRL_C = "\x03";
export const CTRL_D = "\x04";
export const CTRL_Z = "\x1a";

/** Joins the words of a command into a line for the shell. */
export const quote = (words) => words.map((word) => `'${word.replaceAll("'", `'\\''`)}'`).join(" ");

/**
 * Runs a line of bash in a terminal of its own. `screen` is all that it has shown, and `done` gives the line's status,
 * which is 128 + n after a death by signal. Disposing it closes the terminal.
 */
export function inTerminal(line, options = {}) {
  const env = { SHELL: "/bin/bash", TERM: "dumb", ...options.env };
  const running = start(["script", "--quiet", "--return", "--command", line, "/dev/null"], { ...options, env });
  running.child.stdin.on("error", () => {});
  const terminal = {
    get screen() {
      return running.stdout.replaceAll("\r", "");
    },
    type: (keys) => void running.child.stdin.write(keys),
    /** Waits until the screen has a text or matches a pattern. */
    async shows(wanted) {
      const isShown = () =>
        typeof wanted === "string" ? terminal.screen.includes(wanted) : wanted.test(terminal.screen);
      await until(`the terminal to show ${wanted}`, () => isShown() || running.ended).catch(() => {});
      if (!isShown()) throw new Error(`The terminal did not show ${wanted}, but:\n${terminal.screen}`);
    },
    done: running.done.then(({ status }) => status),
    [Symbol.asyncDispose]: () => running[Symbol.asyncDispose](),
  };
  return terminal;
}

/** An interactive bash, with job control, to type commands into. It leaves after 30 s without one. */
export async function interactiveShell(options = {}) {
  const line = "PS1='prompt> ' TMOUT=30 HISTFILE=/dev/null exec bash --norc --noprofile --noediting -i";
  const terminal = inTerminal(line, options);
  await terminal.shows("prompt> ");
  return terminal;
}

/** A line that runs a `program`, and then shows its status. The shell around it outlives a Ctrl-C. */
export const showingStatus = (script, after = "") => `trap : INT; ${quote(script.command)}; echo "status $?"; ${after}`;

/** The number that follows a word on the screen. */
export const numberAfter = (word, terminal) => Number(new RegExp(`${word} (\\d+)`).exec(terminal.screen)[1]);
