import process from "node:process";
import { isPermitted } from "../deno.ts";

export const SHELL = "/bin/sh";

/** The time between SIGTERM and SIGKILL for a command that has used up its grace after Ctrl-C. */
export const LAST_GRACE = 1000;

/** The whole environment of a shell that works for us. */
export function shellEnvironment(): Record<string, string> {
  return { PATH: `/usr/bin:/bin:${process.env.PATH ?? "/usr/local/bin"}` };
}

export function mayRunShell(): boolean {
  return process.platform !== "win32" && isPermitted({ name: "run", command: SHELL }, { name: "env" });
}

/**
 * `remove_path PATH` removes a folder, unless Linux says that something is mounted in it. It fails if another try could
 * do better, as when the mount table cannot be read.
 * Neither `find` nor `rm` follows a link, and only folders have their mode changed: a file may be a hard link.
 */
export const REMOVE_FOLDER = `
newline='
'
list_mounts() {
  mount_points=
  [ -e /proc/self/mountinfo ] || return 0
  table=$(cat /proc/self/mountinfo) &&
    escaped=$(printf '%s\\n' "$table" | cut -d ' ' -f 5 | sed 's/\\\\/&0/g') &&
    mount_points=$(printf '%b' "$escaped") &&
    [ "$mount_points" ]
}

holds_mount() {
  case $newline$mount_points$newline in *"$newline$1/"* | *"$newline$1$newline"*) return 0 ;; esac
  return 1
}

remove_path() {
  case $1 in /?*) ;; *) return 0 ;; esac
  list_mounts || return
  holds_mount "$1" && return
  rm -rf -- "$1" && return
  find "$1" -type d ! -perm -700 -exec chmod u+rwx {} ';'
  rm -rf -- "$1"
}`;

/**
 * `list_living` sets `living` to a word PID@START,PARENT,GROUP for each process, and to nothing without /proc. It leaves
 * out zombies, which count for `kill` and stay for good where process 1 reaps nothing. A process that still has a second
 * thread is no zombie. `identify PID` sets `identity` to PID@START, which no later process with that number shares.
 */
const PROCESS_TABLE = `
read_living() {
  living=$(grep ')' /proc/[0-9]*/stat /dev/null | sed -n \\
    -e '/) [ZX] \\([^ ]* \\)\\{16\\}[01] /d' \\
    -e 's|^/proc/\\([0-9]*\\)/.*) . \\([0-9]*\\) \\([0-9]*\\) \\([^ ]* \\)\\{16\\}\\([0-9]*\\) .*|\\1@\\5,\\2,\\3|p' |
    tr '\\n' ' ')
}

list_living() {
  for try in 1 2 3 4 5; do
    read_living
    [ "$living" ] || [ ! -e /proc/self/stat ] && return
    sleep 0.1
  done
}

identify() {
  stat=
  [ -r "/proc/$1/stat" ] && while read -r line; do stat=$line; done <"/proc/$1/stat"
  set -- "$1" \${stat##*) }
  identity=$1@\${21}
}

is_living() {
  case " $living" in
    ' ') identify "\${1%@*}" && [ "$identity" = "$1" ] && kill -0 "\${1%@*}" ;;
    *" $1,"*) return 0 ;;
    *) return 1 ;;
  esac
}`;

/** These take the words of a `group` line. BusyBox's `kill` knows no `--`, and every shell's own accepts this form. */
const END_GROUP = `
ask_group() { kill -TERM "-$2" && kill -CONT "-$2"; }

check_group() {
  if kill -0 "-$2"; then
    case $living in *",$2 "* | '') running=yes ;; *) running= ;; esac
    [ "$running" ] && [ "$tick" -lt "$3" ] || kill -KILL "-$2"
    [ "$running" ] && [ "$tick" -lt $(($3 + 50)) ] && waiting=yes && return
  fi
  eval "lease$id="
}`;

/**
 * These take the words of a `process` line, followed by the identities of its family: the process and the descendants
 * found so far. They are remembered, since a descendant cannot be traced once its parent has ended. A child joins only
 * if it is in its parent's group, which spares a daemon, and the watchdog of another script.
 *
 * `ask_process` replaces TICKS and WITNESS by the ticks at which `check_process` is to send SIGTERM and SIGKILL.
 */
const END_PROCESS = `
update_family() {
  words="$1 $2 $3 $4"
  shift 4
  family=' '
  for member; do
    is_living "$member" && family="$family$member "
  done
  parents=' '
  before=
  while [ "$parents" != "$before" ]; do
    before=$parents
    for row in $living; do
      member=\${row%%,*}
      case $family in
        *" $member "*) ;;
        *) case $parents in *" \${row#*,} "*) family="$family$member " ;; *) continue ;; esac ;;
      esac
      parent=\${member%@*},\${row##*,}
      case $parents in *" $parent "*) ;; *) parents="$parents$parent " ;; esac
    done
  done
  eval "lease$id=\\$words\\$family"
}

signal_family() { for member in $family; do kill "-$1" "\${member%@*}"; done; }

ask_family() {
  signal_family TERM
  signal_family CONT
}

ask_process() {
  update_family "$@"
  if is_living "$4"; then
    ask_family
    words="$1 $2 never $3"
  else
    last_grace=${LAST_GRACE / 100}
    [ "$3" -lt "$last_grace" ] && last_grace=$3
    words="$1 $2 $3 $(($3 + last_grace))"
  fi
  eval "lease$id=\\$words\\$family"
}

check_process() {
  update_family "$@"
  [ "$tick" = "$3" ] && ask_family
  [ "$tick" -lt "$4" ] || signal_family KILL
  [ "$family" != ' ' ] && [ "$tick" -lt $(($4 + 50)) ] && waiting=yes && return
  eval "lease$id="
}`;

/**
 * The watchdog, in POSIX shell. It reads lines from descriptor 3 until the program's end closes the other side:
 *
 *     ID group PGID TICKS           end this process group, with TICKS tenths of a second between SIGTERM and SIGKILL
 *     ID process PID TICKS WITNESS  the same for this process and its descendants in its group; but if the process
 *                                   WITNESS has died, they have had a signal, and the TICKS come before SIGTERM
 *     ID folder PATH                remove this folder; PATH is absolute, and escaped for `printf %b`
 *     ID                            forget it
 *
 * It deletes things, so:
 * - A line counts only with its newline (`read` fails without), since half a path would name another folder.
 * - `eval` sees only an ID that is checked to be digits. Everything else stays in quoted variables.
 */
export const WATCHDOG_SCRIPT = `
trap '' HUP INT TERM
cd / || exit
${PROCESS_TABLE}
${END_GROUP}
${END_PROCESS}
${REMOVE_FOLDER}

remove_folder() {
  path=$(printf '%bx' "$2")
  path=\${path%x}
  if remove_path "$path"; then eval "lease$id="; else waiting=yes; fi
}

each() {
  id=$last
  while [ "$id" -gt 0 ]; do
    eval "entry=\\$lease$id"
    case $entry in "$1 "*) "$2" $entry ;; esac
    id=$((id - 1))
  done
}

must_wait() { waiting=yes; }

last=0
while read -r id entry <&3; do
  case $id in '' | *[!0-9]*) exit ;; esac
  set -- $entry
  if [ "$1" = process ]; then
    identify "$4"
    witness=$identity
    identify "$2"
    entry="$1 $2 $3 $witness $identity"
  fi
  eval "lease$id=\\$entry"
  [ "$id" -le "$last" ] || last=$id
done

waiting=
each process must_wait
if [ "$waiting" ]; then
  list_living
  each process update_family
  # A witness may die a moment later than the program.
  sleep 0.1
  list_living
fi
each process ask_process
each group ask_group
each group must_wait
tick=0
while [ "$waiting" ]; do
  list_living
  waiting=
  each process check_process
  each group check_group
  [ "$waiting" ] && sleep 0.1
  tick=$((tick + 1))
done
for pause in 0.1 1 5 0; do
  waiting=
  each folder remove_folder
  [ "$waiting" ] || break
  sleep $pause
done
`;

/** The line that has the watchdog end a group. */
export function groupEntry(id: number, grace: number): string {
  return `group ${id} ${toTicks(grace)}`;
}

/**
 * The line that has the watchdog end one process, and the descendants that /proc shows. It signals no group.
 * A process that is its own witness gets SIGTERM at once.
 */
export function processEntry(pid: number, grace: number, witness: number = pid): string {
  return `process ${pid} ${toTicks(grace)} ${witness}`;
}

function toTicks(grace: number): number {
  return Math.min(Math.ceil(grace / 100), 2 ** 30);
}

/** The line that has the watchdog remove a folder. No space, newline or wildcard survives the escaping. */
export function folderEntry(path: string): string {
  const escaped = Array.from(new TextEncoder().encode(path), (byte) => {
    const character = String.fromCharCode(byte);
    return /[\w./-]/.test(character) ? character : `\\0${byte.toString(8).padStart(3, "0")}`;
  });
  return `folder ${escaped.join("")}`;
}
