import { assert, assertEquals } from "@std/assert";
import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { commandFor, inProject, start, tempFolder, until } from "../support/child.ts";
import { inTerminal, quote } from "../support/terminal.ts";

const CALLS = "tests/fixtures/faulty_calls.ts";
const RELEASES = "tests/fixtures/faulty_releases.ts";

/** Copies the package, with its imports rewritten, since not every runtime lets a built-in module be patched. */
function copyWithFaultyCalls(copy) {
  for (const name of ["src", "package.json", "tests/support/child.ts", CALLS, RELEASES]) {
    cpSync(inProject(name), join(copy, name), { recursive: true });
  }
  const system = join(copy, "src/system");
  for (const name of readdirSync(system, { recursive: true }).filter((name) => name.endsWith(".ts"))) {
    const text = readFileSync(join(system, name), "utf8");
    const modules = /"node:(fs|fs\/promises|child_process)"/g;
    writeFileSync(join(system, name), text.replace(modules, JSON.stringify(join(copy, CALLS))));
  }
  writeFileSync(join(copy, "package.json"), '{ "type": "module" }');
}

// The mounts are private, and root is held to a folder's mode as any user is.
const CONFINED = ["unshare", "--map-root-user", "--mount", "setpriv", "--bounding-set=-dac_override,-dac_read_search"];

/** Each kind of resource, with calls that the sweep must have reached. */
const KINDS = {
  "tempDir": [/mountinfo/, /^(rm|remove) /, /^chmodSync/],
  "tempDir with a mount": [/^native/, /mountinfo/],
  "lockFile": [/^statSync/, /^writeFileSync/],
  "lockFile that is being taken": [/^statSync/],
  "lockFile that was replaced": [/^statSync/],
  "spawn": [/^readdirSync \/proc/, /\/stat$/],
  "run": [/^readdirSync \/proc/, /\/stat$/, /\/environ$/],
};

for (const [kind, calls] of Object.entries(KINDS)) {
  it(`${kind}: whichever call fails, nothing foreign is harmed, and ours is gone or reported`, async () => {
    using folder = tempFolder();
    copyWithFaultyCalls(folder.path);
    const command = [...CONFINED, ...commandFor("").slice(0, -1), join(folder.path, RELEASES), kind, folder.path];
    // Only in a terminal does `run` go by /proc. Without one it ends a group, as `spawn` does.
    await using running = kind === "run" ? inTerminal(quote(command)) : start(command);
    const ending = await running.done;
    assertEquals(ending.status ?? ending, 0, running.screen ?? running.stderr);
    const { problems, failed } = JSON.parse(readFileSync(join(folder.path, "report.json"), "utf8"));
    assertEquals(problems, []);
    for (const call of calls) assert(failed.some((name) => call.test(name)), `No call matched ${call}`);
    const isLeft = (name) => name.startsWith("made");
    await until("the watchdog to remove the folders", () => !readdirSync(folder.path).some(isLeft), 10_000);
  });
}
