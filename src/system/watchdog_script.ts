import process from "node:process";
import { isPermitted } from "./deno.ts";

export const SHELL = "/bin/sh";

export function mayRunShell(): boolean {
  return process.platform !== "win32" && isPermitted({ name: "run", command: SHELL }, { name: "env" });
}

/** Neither `find` nor `rm` follows a link, and only folders have their mode changed: a file may be a hard link. */
export const REMOVE_FOLDER = `
remove_path() {
  case $1 in /?*) ;; *) return ;; esac
  rm -rf -- "$1" && return
  find "$1" -type d ! -perm -700 -exec chmod u+rwx {} ';'
  rm -rf -- "$1"
}`;

/**
 * The watchdog, in POSIX shell. It reads lines from descriptor 3 until the program's end closes the other side:
 *
 *     ID group PGID TICKS    end this process group, with TICKS tenths of a second between SIGTERM and SIGKILL
 *     ID folder PATH         remove this folder; PATH is absolute, and escaped for `printf %b`
 *     ID                     forget it
 *
 * It deletes things, so:
 * - A line counts only with its newline (`read` fails without), since half a path would name another folder.
 * - `eval` sees only an ID that is checked to be digits. Everything else stays in quoted variables.
 */
export const WATCHDOG_SCRIPT = `
trap '' HUP INT TERM
cd / || exit
last=0
while read -r id entry <&3; do
  case $id in '' | *[!0-9]*) exit ;; esac
  eval "lease$id=\\$entry"
  [ "$id" -le "$last" ] || last=$id
done

each() {
  id=$last
  while [ "$id" -gt 0 ]; do
    eval "entry=\\$lease$id"
    case $entry in "$1 "*) "$2" $entry ;; esac
    id=$((id - 1))
  done
}

ask_to_end() { kill -s TERM -- "-$2" && kill -s CONT -- "-$2"; }

check_group() {
  if kill -s 0 -- "-$2"; then
    # Zombies count for kill, and where process 1 reaps nothing they stay for good.
    case $living in *" $2 "* | ' ') running=yes ;; *) running= ;; esac
    [ "$running" ] && [ "$tick" -lt "$3" ] || kill -s KILL -- "-$2"
    [ "$running" ] && [ "$tick" -lt $(($3 + 50)) ] && waiting=yes && return
  fi
  eval "lease$id="
}

remove_folder() {
  path=$(printf '%bx' "$2")
  path=\${path%x}
  remove_path "$path"
}
${REMOVE_FOLDER}

each group ask_to_end
tick=0
while :; do
  living=" $(cat /proc/[0-9]*/stat | sed -n 's/.*) [^ZX] [0-9]* \\([0-9]*\\) .*/\\1/p' | tr '\\n' ' ')"
  waiting=
  each group check_group
  [ "$waiting" ] || break
  sleep 0.1
  tick=$((tick + 1))
done
each folder remove_folder
`;

/** The line that has the watchdog end a group. */
export function groupEntry(id: number, grace: number): string {
  return `group ${id} ${Math.min(Math.ceil(grace / 100), 2 ** 30)}`;
}

/** The line that has the watchdog remove a folder. No space, newline or wildcard survives the escaping. */
export function folderEntry(path: string): string {
  const escaped = Array.from(new TextEncoder().encode(path), (byte) => {
    const character = String.fromCharCode(byte);
    return /[\w./-]/.test(character) ? character : `\\0${byte.toString(8).padStart(3, "0")}`;
  });
  return `folder ${escaped.join("")}`;
}
